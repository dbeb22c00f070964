"""What a capture holds and what is wrong with it, without fitting, solving poses or importing torch."""

import tempfile
from pathlib import Path
from typing import Any

from ...formats.errors import Limits
from ...formats.settings import PRESETS
from ..images.photos import RAW_SUFFIXES
from ..inventory import open_shots
from ..reading import no_progress, open_capture, read_shots
from ..search import find_files
from ..text import check_file
from .faults import require_photos, require_sound_poses


def precheck(capture: Path) -> None:
    """Raises the `InputError` that names, headers and pose files foretell. No picture is decoded."""
    inventory = find_files(Path(capture))
    if inventory.videos:
        from ..images.video import check_videos

        check_videos(inventory.videos)
    elif any(source.photo.suffix.lower() in RAW_SUFFIXES for source in inventory.sources):
        for source in inventory.sources:  # rawpy decodes a whole file to tell its size
            if source.photo.is_file():
                check_file(source.photo, Limits.PHOTO_MEGABYTES)
    else:
        open_shots(inventory)
        require_sound_poses(inventory)
        require_photos(inventory, inventory.shots)


def check_capture(path: Path) -> dict[str, Any]:
    """Ready for JSON. `poses` is the pose file that a reconstruction would use, or None if it would solve them."""
    with tempfile.TemporaryDirectory(prefix="flashscan-") as folder:  # for the frames of a video
        inventory = open_capture(Path(path), Path(folder), no_progress)
        _, qualities = read_shots(inventory, PRESETS["standard"].resolution, Path(folder), no_progress)
    return {
        "photos": len(qualities),
        "posed": sum(shot.pose is not None for shot in inventory.shots),
        "masked": sum(quality.masked for quality in qualities.values()),
        "poses": str(inventory.pose_file.path) if inventory.pose_file else None,
        "warnings": inventory.warnings,
    }

"""What a capture holds and what is wrong with it, without fitting, solving poses or importing torch."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from ..errors import Limits
from ..settings import PRESETS
from .faults import require_photos, require_sound_poses
from .photos import RAW_SUFFIXES
from .reading import open_capture, read_shots
from .search import find_files
from .survey import open_shots
from .text import check_file


def precheck(capture: Path) -> None:
    """Raises the `InputError` that names, headers and pose files foretell. No picture is decoded."""
    survey = find_files(Path(capture))
    if survey.videos:
        from .video import check_videos

        check_videos(survey.videos)
    elif any(source.photo.suffix.lower() in RAW_SUFFIXES for source in survey.sources):
        for source in survey.sources:  # rawpy decodes a whole file to tell its size
            if source.photo.is_file():
                check_file(source.photo, Limits.PHOTO_MEGABYTES)
    else:
        open_shots(survey)
        require_sound_poses(survey)
        require_photos(survey, survey.shots)


def check_capture(path: Path) -> dict[str, Any]:
    """Ready for JSON. `poses` is the pose file that a reconstruction would use, or None if it would solve them."""
    with tempfile.TemporaryDirectory(prefix="flashscan-") as folder:  # for the frames of a video
        survey = open_capture(Path(path), Path(folder), lambda stage, fraction: None)
        resolution = PRESETS["standard"].resolution
        _, qualities = read_shots(survey, resolution, Path(folder), lambda stage, fraction: None)
    return {
        "photos": len(qualities),
        "posed": sum(shot.pose is not None for shot in survey.shots),
        "masked": sum(quality.masked for quality in qualities.values()),
        "poses": str(survey.pose_file.path) if survey.pose_file else None,
        "warnings": survey.warnings,
    }

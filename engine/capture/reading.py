"""The steps that loading a capture and checking it share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..formats.errors import InputError
from .cache import claim
from .checks.advice import Quality, is_black, measure, photo_advice, pose_advice
from .checks.exif_rotation import settle_orientations
from .checks.faults import require_sound_poses
from .develop import develop, for_each, read_picture, working_sizes
from .images.photos import Photo, open_photo
from .images.pixels import scaled
from .inventory import Inventory, Shot
from .memory import affordable_share
from .search import take_inventory
from .views import View

Progress = Callable[[str, float], None]


def open_capture(path: Path, cache_folder: Path, progress: Progress) -> Inventory:
    inventory = take_inventory(path, cache_folder)
    if inventory.videos:
        from .images.video import extract_frames

        folder = claim(cache_folder) / "frames"
        frames = extract_frames(inventory.videos, folder, lambda fraction: progress("Choosing video frames", fraction))
        inventory.shots = [Shot(open_photo(file, name)) for name, file in sorted(frames.items())]
    require_sound_poses(inventory)
    settle_orientations(inventory)
    return inventory


def read_shots(
    inventory: Inventory, resolution: int, cache_folder: Path, progress: Progress
) -> tuple[dict[Shot, View], dict[Photo, Quality]]:
    """The views of the posed photos and the quality of all. Unusable photos leave the inventory; advice joins it."""
    progress("Reading photos", 0.0)
    sizes = working_sizes(inventory.shots, resolution)
    share = affordable_share(
        [sizes[shot.photo.camera_key] for shot in inventory.shots], resolution, claim(cache_folder)
    )
    if share < 1:
        sizes = {key: scaled(size, share) for key, size in sizes.items()}
        inventory.warnings.append(
            f"To fit in memory, the {len(inventory.shots)} photos are read at {share:.0%} of this quality's size. "
            "For more detail, close other programs or use fewer photos, and reconstruct again."
        )

    def read(shot: Shot) -> tuple[View | None, Quality]:
        size = sizes[shot.photo.camera_key]
        view = develop(shot, size) if shot.pose else None
        color, mask = (view.color, view.mask) if view else read_picture(shot, size)
        if mask is not None and not mask.any():
            file = (shot.mask or shot.photo).path
            raise InputError(file, "masks out everything", "The subject must be white, or opaque.")
        quality = measure(color, mask)
        if is_black(color) and not quality.inverted:
            cause = "is all black" if mask is None else "is all black inside its mask"
            raise InputError(shot.photo.path, cause, "Check that the flash fires and that the subject is lit.")
        return view, quality

    views, qualities, faults = {}, {}, []
    for index, (shot, result) in enumerate(zip(inventory.shots, for_each(read, inventory.shots), strict=True)):
        if isinstance(result, InputError):
            faults.append(result)
        else:
            view, qualities[shot.photo] = result
            views.update({shot: view} if view and not qualities[shot.photo].inverted else {})
        progress("Reading photos", (index + 1) / len(inventory.shots))
    inventory.shots = [shot for shot in inventory.shots if shot.photo in qualities]
    inventory.leave_out(faults)
    inverted = [shot.mask or shot.photo for shot in inventory.shots if qualities[shot.photo].inverted]
    if 2 * len(inverted) > len(inventory.shots):
        cause = f"is inverted, as are {len(inverted)} of the {len(inventory.shots)} masks: it keeps the background"
        raise InputError(inverted[0].path, cause, "The subject must be white, or opaque, and the rest black.")
    inventory.warnings += photo_advice(qualities)
    if file := inventory.pose_file:
        inventory.warnings += pose_advice(inventory.shots, views, file.light_position is not None)
    return views, qualities

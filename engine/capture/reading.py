"""From a capture's files to its views. Checking a capture takes the same steps."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..formats.errors import InputError
from ..geometry.rounds import find_rounds
from .archive import unpack
from .cache import claim
from .checks.advice import PhotoQuality, is_black, measure, photo_advice, pose_advice
from .checks.exif_rotation import settle_masks, settle_poses
from .checks.faults import require_photos, require_sound_poses
from .checks.linearity import settle_linearity
from .checks.mask_polarity import settle_polarity
from .checks.rendered import judge_pictures
from .checks.shutter import light_is_steady
from .color.card import Card
from .develop import develop, for_each, read_picture, working_sizes
from .hints import exposures, light_on_sensor, on_sensor
from .images.photos import Photo, open_photo
from .images.pixels import scaled
from .inventory import Inventory, Shot
from .memory import affordable_share
from .names import listed
from .pyramid import PhotoPyramid
from .search import take_inventory
from .views import Capture, View

Progress = Callable[[str, float], None]  # gets what is being done, in the user's words, and its share that is done


def no_progress(label: str, fraction: float) -> None:
    """For callers that show none."""


def open_capture(path: Path, cache_folder: Path, progress: Progress) -> Inventory:
    inventory = take_inventory(path)
    if archive := inventory.archive:
        folder, failed = unpack(archive, claim(cache_folder) / "unpacked", partial(progress, "Unpacking"))
        inventory = take_inventory(folder, unpacked=True)
        if failed:
            inventory.warnings.append(f"Left out, as damaged or named twice in {archive.name}: {listed(failed)}.")
    if inventory.videos:
        _add_frames(inventory, claim(cache_folder) / "frames", partial(progress, "Choosing video frames"))
    require_sound_poses(inventory)
    settle_linearity(inventory)
    settle_poses(inventory)
    settle_masks(inventory)
    settle_polarity(inventory)
    return inventory


def _add_frames(inventory: Inventory, folder: Path, progress: Callable[[float], None]) -> None:
    from .images.video import breaks_off, extract_frames, readable_videos

    videos, faults = readable_videos(inventory.videos)
    frames = extract_frames(videos, folder, progress)
    inventory.shots = [Shot(open_photo(file, name)) for name, file in sorted(frames.items())]
    inventory.leave_out(faults)
    inventory.warnings += [
        f"{video.name} is cut short or damaged, so only the frames that it has are used. Copy it again if you can."
        for video in videos
        if breaks_off(video)
    ]


def read_capture(
    inventory: Inventory, card: Card | None, pictures: str, resolution: int, cache_folder: Path, progress: Progress
) -> Capture:
    """Of an inventory with poses, which keeps only the shots of the views. `pictures` is the setting of that name."""
    views, _ = read_shots(inventory, resolution, cache_folder, progress)
    require_photos(inventory, views)
    left_out = len(inventory.shots) - len(views)
    inventory.shots = shots = list(views)
    inventory.steady_light = light_is_steady(views)
    predicted = exposures([shot.photo for shot in shots], inventory.steady_light)
    for (shot, view), exposure in zip(views.items(), predicted, strict=True):
        view.exposure, view.up = exposure, on_sensor(shot.photo, 0, -1)
    assert inventory.pose_file is not None
    light, watts = light_on_sensor(inventory.pose_file.light_position, shots), inventory.pose_file.flash_watts
    capture = Capture(list(views.values()), inventory.points, light, watts, warnings=inventory.warnings)
    capture.left_out = left_out
    capture.flash_noted = 2 * sum(bool(shot.photo.exif.flash_fired) for shot in shots) > len(shots)
    capture.rendered, capture.rendered_reason = judge_pictures([shot.photo for shot in shots], pictures)
    if inventory.pose_file.subject_moves or not capture.rendered:  # a render's cameras are often scattered
        _mark_rounds(capture, inventory.pose_file.subject_moves)
    capture.photos = PhotoPyramid(shots, card, cache_folder)
    return capture


def _mark_rounds(capture: Capture, known_to_move: bool) -> None:
    cameras, ups = [view.camera for view in capture.views], np.array([view.up for view in capture.views])
    numbers, capture.subject_moves = find_rounds(cameras, ups, capture.points, known_to_move)
    for view, number in zip(capture.views, numbers.tolist(), strict=True):
        view.round = number
    capture.round_grounds = (None,) * (numbers.max() + 1) if numbers.any() else ()


def read_shots(
    inventory: Inventory, resolution: int, cache_folder: Path, progress: Progress
) -> tuple[dict[Shot, View], dict[Photo, PhotoQuality]]:
    """The views of the posed photos and the quality of all. Unusable photos leave the inventory; advice joins it."""
    progress("Reading photos", 0.0)
    sizes = working_sizes(inventory.shots, resolution)
    frames = [sizes[shot.photo.camera_key] for shot in inventory.shots]
    share = affordable_share(frames, resolution, claim(cache_folder))
    if share < 1:
        sizes = {key: scaled(size, share) for key, size in sizes.items()}
        inventory.warnings.append(
            f"To fit in memory, the {len(inventory.shots)} photos are read at {share:.0%} of this quality's size. "
            "For more detail, close other programs or use fewer photos, and reconstruct again."
        )

    def read(shot: Shot) -> tuple[View | None, PhotoQuality]:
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

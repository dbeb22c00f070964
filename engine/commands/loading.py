"""A folder of photos, or a video, to a `Capture`."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

import numpy as np

from ..capture.cache import claim
from ..capture.checks.faults import require_photos
from ..capture.color.card import take_card
from ..capture.hints import exposures, light_from_offset, light_on_sensor, measure_color, on_sensor
from ..capture.images.exif import FULL_FRAME_DIAGONAL
from ..capture.images.photos import Photo, preview
from ..capture.images.pixels import scaled
from ..capture.inventory import Inventory
from ..capture.pyramid import PhotoPyramid
from ..capture.reading import Progress, open_capture, read_shots
from ..capture.views import Capture
from ..formats.errors import InputError, LimitError
from ..formats.settings import DEFAULTS, Settings


def load_capture(
    path: Path,
    *,
    resolution: int,
    cache_folder: Path,
    settings: Settings = DEFAULTS,
    progress: Progress = lambda stage, fraction: None,
) -> Capture:
    """Reads a capture, solving its poses and finding its subject where it does not bring them.

    The subject typically spans at most `resolution` pixels. Only `cache_folder` is written to. `progress` gets a stage's
    name and its share that is done.
    """
    cache_folder, box = Path(cache_folder), settings.box
    inventory = open_capture(Path(path), cache_folder, progress)
    # First, so that a bad one stops the run early.
    card = take_card(Path(settings.color_card), inventory) if settings.color_card else None
    if inventory.pose_file is None:
        require_photos(inventory, inventory.shots)
        _solve(inventory, claim(cache_folder), settings.focal_length, progress)
    elif settings.focal_length:
        inventory.warnings.append(f"The given focal length is not used: {inventory.pose_file.path.name} has its own.")
    assert inventory.pose_file is not None

    developed, _ = read_shots(inventory, resolution, cache_folder, progress)
    require_photos(inventory, developed)
    shots, views = list(developed), list(developed.values())
    photos = [shot.photo for shot in shots]
    cut_out = any(view.mask is not None and shot.photo.has_alpha for shot, view in developed.items())
    capture = Capture(
        views,
        points=inventory.points,
        light_position=light_on_sensor(inventory.pose_file.light_position, shots),
        flash_watts=inventory.pose_file.flash_watts,
        warnings=inventory.warnings,
        photos=PhotoPyramid(shots, card, cache_folder),
    )
    capture.rendered = capture.flash_watts is not None or (cut_out and not any(p.exif.from_camera for p in photos))
    for view, exposure in zip(views, exposures(photos), strict=True):
        view.exposure = exposure

    if box is not None or all(view.mask is None for view in views):
        from ..segmentation.subject import find_subject

        capture = find_subject(
            capture, claim(cache_folder), keep_ground=settings.keep_ground, box=box, progress=progress
        )
    if settings.flash_offset is not None:
        capture.light_position = light_from_offset(settings.flash_offset, capture.views, shots[0])
    if card is not None:
        measure_color(capture, card, photos)
    return capture


def _solve(inventory: Inventory, cache_folder: Path, focal_length: float, progress: Progress) -> None:
    from ..sfm.poses import SolvePhoto, solve_poses

    if focal_length and len({shot.photo.exif.camera for shot in inventory.shots} - {""}) > 1:
        raise InputError(inventory.root, "was shot with more than one lens or zoom", "Leave --focal-length at 0.")

    def described(photo: Photo) -> SolvePhoto:
        ratio = focal_length / FULL_FRAME_DIAGONAL or photo.exif.focal_per_diagonal
        focal = ratio * math.hypot(*photo.size) if ratio else None
        read, up = partial(_read_or_blank, photo), on_sensor(photo, 0, -1)
        return SolvePhoto(photo.name, *photo.size, focal, photo.camera_key, read, up, bool(focal_length))

    inventory.pose_file = solve_poses([described(shot.photo) for shot in inventory.shots], cache_folder, progress)
    inventory.points = inventory.pose_file.points()
    poses = {pose.name: pose for pose in inventory.pose_file.poses}
    for shot in inventory.shots:
        shot.pose = poses.get(shot.photo.name)


def _read_or_blank(photo: Photo, longest_side: int) -> np.ndarray:
    """A damaged photo must not stop the others from being posed. It is reported when all are read."""
    try:
        return preview(photo, longest_side)
    except LimitError:
        raise
    except InputError:
        return np.zeros((*scaled(photo.size, longest_side / max(photo.size))[::-1], 3), np.uint8)

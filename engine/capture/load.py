"""A folder of photos, or a video, to a `Capture`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError, LimitError
from ..views import Capture, View
from .card import Card, take_card
from .exif import FULL_FRAME_DIAGONAL
from .faults import require_photos
from .lens import turn_matrix
from .photos import Photo, preview, scaled
from .reading import Progress, open_capture, read_shots
from .solve.layout import meeting_point
from .survey import Shot, Survey
from .work import claim


def load_capture(
    path: Path,
    *,
    resolution: int,
    work_folder: Path,
    keep_ground: bool = False,
    box: Sequence[float] | None = None,
    color_card: Path | None = None,
    focal_length: float = 0.0,
    flash_offset: Sequence[float] | None = None,
    progress: Progress = lambda stage, fraction: None,
) -> Capture:
    """Reads a capture, solving its poses and finding its subject where it does not bring them.

    The subject typically spans at most `resolution` pixels. Only `work_folder` is written to. `progress` gets a stage's
    name and its share that is done. The other options are those of `Settings`.
    """
    work_folder = Path(work_folder)
    survey = open_capture(Path(path), work_folder, progress)
    card = take_card(color_card, survey) if color_card else None  # first, so that a bad one stops the run early
    if survey.pose_file is None:
        require_photos(survey)
        _solve(survey, claim(work_folder), focal_length, progress)
    elif focal_length:
        survey.warnings.append(f"The given focal length is not used: {survey.pose_file.path.name} has its own.")
    assert survey.pose_file is not None

    developed, _ = read_shots(survey, resolution, work_folder, progress)
    require_photos(survey)
    shots, views = list(developed), list(developed.values())
    photos = [shot.photo for shot in shots]
    cut_out = any(view.mask is not None and shot.photo.has_alpha for shot, view in developed.items())
    capture = Capture(
        views,
        points=survey.points,
        light_position=_light_on_sensor(survey.pose_file.light_position, shots),
        flash_watts=survey.pose_file.flash_watts,
        warnings=survey.warnings,
    )
    capture.rendered = capture.flash_watts is not None or (cut_out and not any(p.exif.from_camera for p in photos))
    for view, exposure in zip(views, exposures(photos), strict=True):
        view.exposure = exposure

    if box is not None or all(view.mask is None for view in views):
        from .solve.subject import find_subject

        capture = find_subject(capture, claim(work_folder), keep_ground=keep_ground, box=box, progress=progress)
    if flash_offset is not None:
        right, up, distance = flash_offset
        scale = _subject_distance(capture.views) / distance
        x, y = _on_sensor(photos[0], right * scale, -up * scale)
        flipped = shots[0].pose_upright and photos[0].orientation.mirrored  # as `develop` does
        capture.light_position = np.array([-x if flipped else x, y, 0.0])
    if card is not None:
        _measure_color(capture, card, photos)
    return capture


def _measure_color(capture: Capture, card: Card, photos: Sequence[Photo]) -> None:
    for index, view in enumerate(capture.views):
        capture.views[index] = card.corrected(view)
    if capture.ground is not None:
        capture.ground = replace(capture.ground, color=(card.matrix @ capture.ground.color).clip(0))
    *others, own = exposures([*photos, card.photo])
    white = card.white * float(np.median(others)) / own
    # A white card that faces the flash shows watts / (4π d²) / π.
    capture.flash_watts = 4 * math.pi**2 * _subject_distance(capture.views) ** 2 * white


def _subject_distance(views: Sequence[View]) -> float:
    """From the typical camera to the subject's middle: the one length that a user can match with a tape measure."""
    positions, rays = np.array([view.camera.position for view in views]), []
    for view in views:
        camera, ray = view.camera, np.array([0.0, 0.0, 1.0])
        if view.mask is not None and (inside := np.argwhere(view.mask > 0.5)).size:
            row, column = (inside.min(axis=0) + inside.max(axis=0) + 1) / 2
            ray = np.linalg.solve(camera.intrinsics, [column, row, 1])
        rays.append(ray @ camera.rotation / np.linalg.norm(ray))
    middle = meeting_point(positions, np.array(rays))
    return float(np.median(np.linalg.norm(positions - middle, axis=1)))


def _on_sensor(photo: Photo, right: float, down: float) -> tuple[float, float]:
    """A direction in the photo as viewers show it, in the photo as it is stored."""
    x, y = (turn_matrix(-photo.orientation.turns) @ [right, down, 0])[:2]
    return float(-x if photo.orientation.mirrored else x), float(y)


def exposures(photos: Sequence[Photo]) -> list[float]:
    """Relative to the median. A flash is over long before the shutter closes, so its time does not count."""

    def filled(values: list[float | None]) -> np.ndarray:
        typical = np.median([value for value in values if value] or [1.0])
        return np.array([value or typical for value in values])

    gain = filled([photo.exif.iso for photo in photos]) / filled([photo.exif.f_number for photo in photos]) ** 2
    return (gain / np.median(gain)).tolist()


def _solve(survey: Survey, work_folder: Path, focal_length: float, progress: Progress) -> None:
    from .solve.poses import SolvePhoto, solve_poses

    if focal_length and len({shot.photo.exif.camera for shot in survey.shots} - {""}) > 1:
        raise InputError(survey.root, "was shot with more than one lens or zoom", "Leave --focal-length at 0.")

    def described(photo: Photo) -> SolvePhoto:
        ratio = focal_length / FULL_FRAME_DIAGONAL or photo.exif.focal_per_diagonal
        focal = ratio * math.hypot(*photo.size) if ratio else None
        read, up = partial(_read_or_blank, photo), _on_sensor(photo, 0, -1)
        return SolvePhoto(photo.name, *photo.size, focal, photo.camera_key, read, up, bool(focal_length))

    survey.pose_file = solve_poses([described(shot.photo) for shot in survey.shots], work_folder, progress)
    survey.points = survey.pose_file.points()
    poses = {pose.name: pose for pose in survey.pose_file.poses}
    for shot in survey.shots:
        shot.pose = poses.get(shot.photo.name)


def _read_or_blank(photo: Photo, longest_side: int) -> np.ndarray:
    """A damaged photo must not stop the others from being posed. It is reported when all are read."""
    try:
        return preview(photo, longest_side)
    except LimitError:
        raise
    except InputError:
        return np.zeros((*scaled(photo.size, longest_side / max(photo.size))[::-1], 3), np.uint8)


def _light_on_sensor(position: np.ndarray | None, shots: Sequence[Shot]) -> np.ndarray | None:
    """A pose file gives the light for its own cameras; where their turns differ, for the commonest."""
    turns = np.bincount([shot.photo.orientation.turns if shot.pose_upright else 0 for shot in shots]).argmax()
    return None if position is None else turn_matrix(-int(turns)) @ position

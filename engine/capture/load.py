"""A folder of photos, or a video, to a `Capture`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..views import Capture
from .lens import turn_matrix
from .photos import Photo, preview, scaled
from .reading import Progress, claim, open_capture, read_shots
from .survey import Shot, Survey

FEWEST_PHOTOS = 3


def load_capture(
    path: Path,
    *,
    resolution: int,
    work_folder: Path,
    keep_ground: bool = False,
    box: Sequence[float] | None = None,
    progress: Progress = lambda stage, fraction: None,
) -> Capture:
    """Reads a capture, solving its poses and finding its subject where it does not bring them.

    The subject typically spans at most `resolution` pixels. Only `work_folder` is written to. `box` is the lowest and
    the highest corner of what to keep. `progress` gets a stage's name and its share that is done.
    """
    work_folder = Path(work_folder)
    survey = open_capture(Path(path), work_folder, progress)
    if survey.pose_file is None:
        _require_enough(len(survey.shots), survey)
        _solve(survey, claim(work_folder), progress)
    assert survey.pose_file is not None

    developed, _ = read_shots(survey, resolution, progress)
    _require_enough(len(developed), survey)
    shots, views = list(developed), list(developed.values())
    photos = [shot.photo for shot in shots]
    cut_out = any(view.mask is not None and shot.photo.has_alpha for shot, view in developed.items())
    capture = Capture(
        views,
        points=survey.pose_file.points,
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
    return capture


def exposures(photos: Sequence[Photo]) -> list[float]:
    """Relative to the median. A flash is over long before the shutter closes, so its time does not count."""

    def filled(values: list[float | None]) -> np.ndarray:
        typical = np.median([value for value in values if value] or [1.0])
        return np.array([value or typical for value in values])

    gain = filled([photo.exif.iso for photo in photos]) / filled([photo.exif.f_number for photo in photos]) ** 2
    return (gain / np.median(gain)).tolist()


def _require_enough(count: int, survey: Survey) -> None:
    if count < FEWEST_PHOTOS:
        cure = " ".join([*survey.warnings[:3], "Take 30 or more, from all around the subject."])
        raise InputError(survey.root, f"has too few usable photos ({count})", cure)


def _solve(survey: Survey, work_folder: Path, progress: Progress) -> None:
    from .colmap import from_reconstruction
    from .solve.poses import SolvePhoto, solve_poses

    def described(photo: Photo) -> SolvePhoto:
        ratio = photo.exif.focal_per_diagonal
        focal = ratio * math.hypot(*photo.size) if ratio else None
        x, y = (turn_matrix(-photo.orientation.turns) @ [0, -1, 0])[:2]
        up = (float(-x if photo.orientation.mirrored else x), float(y))
        return SolvePhoto(photo.name, *photo.size, focal, photo.camera_key, partial(_read_or_blank, photo), up)

    model = solve_poses([described(shot.photo) for shot in survey.shots], work_folder, progress)
    survey.pose_file = from_reconstruction(model, work_folder)
    poses = {pose.name: pose for pose in survey.pose_file.poses}
    for shot in survey.shots:
        shot.pose = poses.get(shot.photo.name)


def _read_or_blank(photo: Photo, longest_side: int) -> np.ndarray:
    """A damaged photo must not stop the others from being posed. It is reported when all are read."""
    try:
        return preview(photo, longest_side)
    except InputError:
        return np.zeros((*scaled(photo.size, longest_side / max(photo.size))[::-1], 3), np.uint8)


def _light_on_sensor(position: np.ndarray | None, shots: Sequence[Shot]) -> np.ndarray | None:
    """A pose file gives the light for its own cameras; where their turns differ, for the commonest."""
    turns = np.bincount([shot.photo.orientation.turns if shot.pose_upright else 0 for shot in shots]).argmax()
    return None if position is None else turn_matrix(-int(turns)) @ position

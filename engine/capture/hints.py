"""What EXIF, the pose file and the user's measurements tell about exposure, flash and colour."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.layout import meeting_point
from .color.card import Card
from .images.photos import Photo
from .inventory import Shot
from .pose_files.lens import turn_matrix
from .views import Capture, View


def exposures(photos: Sequence[Photo], steady_light: bool = False) -> list[float]:
    """Relative to the median. The shutter's time counts only under a steady light, which a xenon flash is not."""

    def filled(values: list[float | None]) -> np.ndarray:
        typical = np.median([value for value in values if value] or [1.0])
        return np.array([value or typical for value in values])

    gain = filled([photo.exif.iso for photo in photos]) / filled([photo.exif.f_number for photo in photos]) ** 2
    if steady_light:
        gain *= filled([photo.exif.seconds for photo in photos])
    return (gain / np.median(gain)).tolist()


def light_on_sensor(position: np.ndarray | None, shots: Sequence[Shot]) -> np.ndarray | None:
    """A pose file gives the light for its own cameras; where their turns differ, for the commonest."""
    turns = np.bincount([shot.photo.orientation.turns if shot.pose_upright else 0 for shot in shots]).argmax()
    return None if position is None else turn_matrix(-int(turns)) @ position


def light_from_offset(offset: Sequence[float], views: Sequence[View], first: Shot) -> np.ndarray:
    """[3] in the camera's frame, from the user's right, up and distance, as the camera was held for `first`."""
    right, up, distance = offset
    scale = _subject_distance(views) / distance
    x, y = on_sensor(first.photo, right * scale, -up * scale)
    flipped = first.pose_upright and first.photo.orientation.mirrored  # as `read_picture` does
    return np.array([-x if flipped else x, y, 0.0])


def measure_color(capture: Capture, card: Card, shots: Sequence[Shot], steady_light: bool) -> None:
    for view in capture.views:
        view.color = card.corrected(view.color, view.mask)
    corrected = capture.with_grounds(lambda ground: replace(ground, color=(card.matrix @ ground.color).clip(0)))
    capture.ground, capture.round_grounds = corrected.ground, corrected.round_grounds
    *others, own = exposures([*(shot.photo for shot in shots), card.photo], steady_light)
    white = card.white * float(np.median(others)) / own
    # A white card that faces the flash shows watts / (4π d²) / π.
    capture.flash_watts = 4 * math.pi**2 * _subject_distance(capture.views) ** 2 * white


def on_sensor(photo: Photo, right: float, down: float) -> tuple[float, float]:
    """A direction in the photo as viewers show it, in the photo as it is stored."""
    x, y = (turn_matrix(-photo.orientation.turns) @ [right, down, 0])[:2]
    return float(-x if photo.orientation.mirrored else x), float(y)


def _subject_distance(views: Sequence[View]) -> float:
    """From the typical camera to the subject's middle: the one length that a user can match with a tape measure."""
    positions, rays = np.array([view.camera.position for view in views]), []
    for view in views:
        inside = () if view.mask is None else np.argwhere(view.mask > 0.5)[:, ::-1]
        middle = (np.min(inside, 0) + np.max(inside, 0) + 1) / 2 if len(inside) else (view.camera.cx, view.camera.cy)
        rays.append(view.camera.rays(*middle))
    return float(np.median(np.linalg.norm(positions - meeting_point(positions, np.array(rays)), axis=1)))

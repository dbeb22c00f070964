"""The lines and points that stand for a review's cameras, box and clicks. Colours are linear RGBA."""

import itertools

import numpy as np

from ....engine.formats.corrections import Box, Click
from ....engine.formats.review import AROUND, Review, ReviewPhoto
from ....engine.formats.srgb import srgb_to_linear

CLICK_COLORS = {True: (0.1, 0.9, 0.2, 1.0), False: (1.0, 0.05, 0.05, 1.0)}
BOX_COLOR = (1.0, 0.35, 0.02, 1.0)
_CAMERA_COLORS = {"": (0.55, 0.55, 0.55, 1.0), "left out": (0.8, 0.03, 0.03, 1.0), "shown": (1.0, 0.6, 0.03, 1.0)}
_VEIL = (0.02, 0.05, 0.25)  # on all that is not the subject, as in the photos
_CAMERA_SIZE = 0.07  # of the cameras' distance from the subject
_CORNERS = np.array([*itertools.product((-0.5, 0.5), repeat=3)])
_EDGES = [corner for pair in itertools.combinations(range(8), 2) if pair[0] ^ pair[1] in (1, 2, 4) for corner in pair]


def subject_points(review: Review) -> np.ndarray:
    """[N, 3]"""
    own = review.points.kinds != AROUND
    return review.points.positions[own] if own.any() else review.points.positions


def point_colors(review: Review, box: Box | None) -> np.ndarray:
    """[N, 4]. A box shows at once what it will leave out."""
    points = review.points
    colors = srgb_to_linear(points.colors / 255)
    veiled = (points.kinds == AROUND) | (~box.holds(points.positions) if box else False)
    colors[veiled] = 0.3 * colors[veiled] + _VEIL
    return np.column_stack([colors, np.ones(len(colors))])


def lens_of(photo: ReviewPhoto) -> np.ndarray:
    assert photo.projection is not None
    return -np.linalg.solve(photo.projection[:, :3], photo.projection[:, 3])


def camera_lines(review: Review, left_out: tuple[str, ...], shown: ReviewPhoto) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the lines [2 L, 3] and their colours [2 L, 4]."""
    placed = [photo for photo in review.photos if photo.projection is not None]
    middle = subject_points(review).mean(0)
    depth = _CAMERA_SIZE * np.median([np.linalg.norm(lens_of(photo) - middle) for photo in placed])
    order, ends, colors = [0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1], [], []
    for photo in placed:
        assert photo.projection is not None
        rays = np.linalg.solve(photo.projection[:, :3], [[0, 0, 1, 1, 0], [0, 0, 0, 1, 1], [0, 1, 1, 1, 1]]).T
        ends.append((lens_of(photo) + depth * rays)[order])
        colors += [_CAMERA_COLORS["shown" if photo is shown else "left out" * (photo.name in left_out)]] * len(order)
    return np.concatenate(ends), np.array(colors)


def box_lines(box: Box) -> np.ndarray:
    """The ends [24, 3] of its edges."""
    return (box.center + (_CORNERS * box.size) @ box.axes.T)[_EDGES]


def in_photo(photo: ReviewPhoto, points: np.ndarray) -> np.ndarray | None:
    """[N, 2] as a click's `at`, of points [N, 3]. None unless all lie before the camera."""
    if photo.projection is None:
        return None
    seen = points @ photo.projection[:, :3].T + photo.projection[:, 3]
    return seen[:, :2] / seen[:, 2:] if (seen[:, 2] > 0).all() else None


def click_in_photo(photo: ReviewPhoto, click: Click) -> np.ndarray | None:
    """[1, 2], if it belongs in this photo."""
    if click.point:
        at = in_photo(photo, np.array([click.point]))
        return at if at is not None and 0 <= at.min() <= at.max() <= 1 else None
    return np.array([click.at]) if click.photo == photo.name else None

"""Whether a flash lit the photos, and from where.

EXIF alone cannot tell: a torch leaves no note, and a fill-in flash hardly counts.
"""

import logging

import numpy as np

from ...capture.develop import spread
from ...capture.views import View
from ...geometry.triangles import Mesh, dot
from .options import ORDINARY
from .sights import sight

log = logging.getLogger(__name__)

_ROUNDS = 6  # of reweighting, which mutes highlights and shadows


def find_flash(views: list[View], mesh: Mesh, measured: np.ndarray, noted: bool = False) -> np.ndarray | None:
    """About where it is [3] in the camera's frame, or None in ordinary light. `measured` [V] marks sure vertices.

    Under a flash, a point is brightest in the photos whose flash it faces. One that EXIF has `noted` needs less proof.
    """
    views, candidates = spread(views, ORDINARY.most_photos), np.flatnonzero(measured)
    seen = sight(views, mesh, candidates if len(candidates) >= ORDINARY.fewest_measured else np.arange(len(measured)))
    photo, point = np.nonzero(seen.facing * ((seen.facing > 0).sum(0) > 2))
    offset = np.zeros(3)
    if len(photo) < ORDINARY.fewest_sights:
        return offset
    lenses, rotations = (np.array([getattr(x.camera, name) for x in views]) for name in ("position", "rotation"))
    vertex, brightness = seen.vertices[point], seen.logs[photo, point].mean(1)
    in_world = mesh.normals[vertex], lenses[photo] - mesh.vertices[vertex]
    normals, to_lens = (np.einsum("nij,nj->ni", rotations[photo], vectors) for vectors in in_world)
    distance, weight = np.median(np.linalg.norm(to_lens, axis=1)), np.ones(len(photo))
    for _ in range(_ROUNDS):
        to_flash = to_lens + offset
        reach = np.linalg.norm(to_flash, axis=1, keepdims=True)
        cosine = dot(normals, to_flash)[:, None] / reach
        weight *= cosine[:, 0] > ORDINARY.least_facing
        by_offset = normals / (cosine.clip(0.1) * reach) - 3 * to_flash / reach**2
        # One column for slant and distance: on a round subject they go together, and either could explain both.
        columns = np.column_stack([np.log(cosine.clip(0.1) / reach**2), by_offset[:, :2], brightness])
        slopes, errors = _regress(columns, weight, (point, photo))
        weight, darkening = 1 / (1 + (errors / (2 * ORDINARY.photo_error)) ** 2), slopes[0]
        offset[:2] += slopes[1:3] / max(darkening, ORDINARY.flash_darkening[0])
        if (lean := np.linalg.norm(offset) / distance) > ORDINARY.flash_lean:
            break
    log.info("Brightness follows a flash's to the power %.2f, for a light %.2f off the lens", darkening, lean)
    if darkening < ORDINARY.flash_darkening[noted] or lean > ORDINARY.flash_lean:
        return None
    return offset * (lean > ORDINARY.sure_lean)


def _regress(columns: np.ndarray, weight: np.ndarray, groups: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The slopes [D - 1] and errors [N] of the last of `columns` [N, D], beside a constant for each of the `groups`."""
    for group in groups * 4:
        totals = np.bincount(group, weight).clip(1e-9)
        columns = columns - np.column_stack([np.bincount(group, weight * x) / totals for x in columns.T])[group]
    rows = columns * np.sqrt(weight)[:, None]
    slopes = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    return slopes, columns[:, -1] - columns[:, :-1] @ slopes

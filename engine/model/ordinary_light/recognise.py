"""Whether a flash lit the photos. EXIF cannot tell: a torch leaves no note, and a fill-in flash hardly counts."""

import logging

import numpy as np

from ...capture.develop import spread
from ...capture.views import View
from ...geometry.triangles import Mesh, dot, unit_vectors
from .options import ORDINARY
from .sights import sight

log = logging.getLogger(__name__)

_ROUNDS = 4  # of reweighting, which mutes highlights and shadows


def is_flash_lit(views: list[View], mesh: Mesh, measured: np.ndarray) -> bool:
    """Under a flash a point is brightest in the photos that face it. `measured` [V] marks the mesh's sure vertices."""
    views, candidates = spread(views, ORDINARY.most_photos), np.flatnonzero(measured)
    seen = sight(views, mesh, candidates if len(candidates) >= ORDINARY.fewest_measured else np.arange(len(measured)))
    photo, point = np.nonzero(seen.facing * ((seen.facing > 0).sum(0) > 2))
    if len(photo) < ORDINARY.fewest_sights:
        return True
    lenses, rotations = (np.array([getattr(x.camera, name) for x in views]) for name in ("position", "rotation"))
    vertex, facing = seen.vertices[point], seen.facing[photo, point]
    normals, to_lens = mesh.normals[vertex], unit_vectors(lenses[photo] - mesh.vertices[vertex])
    aslant = normals / facing[:, None] - to_lens
    sideways = [dot(aslant, rotations[photo, axis]) for axis in range(2)]
    columns = np.column_stack([np.log(facing), *sideways, seen.logs[photo, point].mean(1)])

    weight = np.ones(len(photo))
    for _ in range(_ROUNDS):
        for group in (point, photo) * 4:  # A point's colour and a photo's exposure explain nothing of the light.
            totals = np.bincount(group, weight).clip(1e-9)
            columns -= np.column_stack([np.bincount(group, weight * x) / totals for x in columns.T])[group]
        rows = columns * np.sqrt(weight)[:, None]
        slopes = np.linalg.lstsq(rows[:, :3], rows[:, 3], rcond=None)[0]
        weight = 1 / (1 + ((columns[:, 3] - columns[:, :3] @ slopes) / (2 * ORDINARY.photo_error)) ** 2)
    darkening, lean = slopes[0], np.hypot(*slopes[1:])
    log.info("The surface darkens as the cosine to the lens to the power %.2f, and leans by %.2f", darkening, lean)
    return bool(darkening > ORDINARY.flash_darkening and lean < ORDINARY.flash_lean * darkening)

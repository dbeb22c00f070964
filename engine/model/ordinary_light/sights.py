"""Some vertices of a mesh, as each photo shows them."""

from typing import NamedTuple

import cv2
import numpy as np

from ...capture.views import View
from ...geometry.triangles import Mesh
from ...geometry.zbuffer import facing_seen, look_up
from ...jit.threads import in_threads
from .options import ORDINARY


class Sights(NamedTuple):
    """Of N vertices in V photos."""

    vertices: np.ndarray  # [N]
    facing: np.ndarray  # [V, N] the cosine to the lens; 0 where the photo tells nothing
    logs: np.ndarray  # [V, N, 3] of the linear colour


def sight(views: list[View], mesh: Mesh, candidates: np.ndarray) -> Sights:
    """Of those among the vertices `candidates` [C] that some photo shows."""
    vertices = np.random.default_rng(0).permutation(candidates)[: ORDINARY.points]
    points, (darkest, brightest) = mesh.vertices[vertices], ORDINARY.levels

    def in_photo(view: View) -> tuple[np.ndarray, np.ndarray]:
        whole = np.ones(view.color.shape[:2], np.float32) if view.mask is None else view.mask
        planes = np.dstack([view.color, whole if view.valid is None else whole * view.valid]).astype(np.float32)
        color, inside = np.split(look_up(cv2.blur(planes, (3, 3)), view.camera, points), [3], axis=1)
        facing = facing_seen(mesh, view.camera)[vertices]
        usable = (inside[:, 0] > 0.98) & (color.mean(1) > darkest) & (color.max(1) < brightest)
        return facing * (usable & (facing > ORDINARY.least_facing)), np.log(color.clip(darkest / 4))

    facing, logs = (np.array(part, np.float32) for part in zip(*in_threads(in_photo, views), strict=True))
    shown = facing.any(0)
    return Sights(vertices[shown], facing[:, shown], logs[:, shown])

"""Where the photos' fine pattern puts the surface, at a higher resolution than the fit's."""

from typing import NamedTuple

import numpy as np

from ..geometry.triangles import Mesh, unit_vectors
from ..stereo.options import STEREO
from ..stereo.patches import align_patches, choose_views
from ..stereo.pictures import Pictures
from .options import MESH


class Anchors(NamedTuple):
    points: np.ndarray  # [V, 3] one for each vertex
    precision: np.ndarray  # [V] one over the variance along the normal; 0 where there is no pattern to go by
    agreeing: np.ndarray  # [V] photos that show the same pattern there


def find_anchors(mesh: Mesh, pictures: Pictures, pixel: float) -> Anchors:
    """Coarse to fine, from the fit's `pixel` to the pictures' own. Each vertex keeps its most precise answer."""
    normals = unit_vectors(mesh.smoothed(mesh.normals, 2))
    views = choose_views(mesh, mesh.vertices, normals, pictures.cameras_at(pixel), STEREO)
    halvings = max(round(np.log2(pixel / pictures.pixel)), 0)
    shift, best = np.zeros(len(normals)), np.zeros((3, len(normals)))
    for level in reversed(range(max(halvings, 1))):
        sized = pictures.at_pixel(pictures.pixel * 2**level) if level else pictures
        found = align_patches(sized, mesh.vertices + shift[:, None] * normals, normals, views, STEREO)
        quorum = np.maximum(MESH.anchor_photos, MESH.anchor_quorum * (views >= 0).sum(1))
        precision = found.precision * (found.agreeing >= quorum)
        best = np.where(precision > best[1], [shift + found.shift, precision, found.agreeing], best)
        weight = (best[1] * (MESH.anchor_error * pixel) ** 2).clip(max=1.0)
        shift = mesh.smoothed(weight * best[0], 2) / (mesh.smoothed(weight, 2) + 1e-3)
    return Anchors(mesh.vertices + best[0, :, None] * normals, best[1], best[2])

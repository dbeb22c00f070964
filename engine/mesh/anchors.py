"""Where the photos' fine pattern puts the surface, at a higher resolution than the fit's."""

from typing import NamedTuple

import numpy as np

from ..geometry.triangles import Mesh, dot, unit_vectors
from ..stereo.options import STEREO
from ..stereo.patches import align_patches, choose_views
from ..stereo.pictures import Pictures
from .options import MESH


class Anchors(NamedTuple):
    points: np.ndarray  # [V, 3] one for each vertex
    precision: np.ndarray  # [V] one over the variance along the normal; 0 where there is no pattern to go by
    agreeing: np.ndarray  # [V] photos that show the same pattern there

    def firmness(self, pixel: float) -> np.ndarray:
        """[V] their weights against 1 for an edge's slope. `pixel` is the fit's."""
        return (self.precision * (MESH.anchor_error * pixel) ** 2).clip(max=MESH.anchor_weight)


def without_dents(mesh: Mesh, ironed: Mesh, pictures: Pictures, pixel: float) -> tuple[Mesh, np.ndarray]:
    """`mesh`, but `ironed` where only that shows the photos' pattern; and how far [V] each vertex has gone over."""
    apart = np.flatnonzero(np.abs(dot(ironed.vertices - mesh.vertices, ironed.normals)) > MESH.shallowest_dent * pixel)
    share, sized = np.zeros(len(mesh.vertices)), pictures.at_pixel(pixel / 2)
    for shape, sign in ((ironed, 1), (mesh, -1)) if len(apart) else ():
        points, normals = shape.vertices[apart], shape.normals[apart]
        views = choose_views(shape, points, normals, pictures.cameras_at(pixel), STEREO)
        agreeing = align_patches(sized, points, normals, views, STEREO).agreeing
        share[apart] += sign * (agreeing >= np.maximum(MESH.anchor_photos, MESH.anchor_quorum * (views >= 0).sum(1)))
    share = (4 * mesh.smoothed(share, 6) - 0.4).clip(0, 1)
    return mesh.moved(mesh.vertices + share[:, None] * (ironed.vertices - mesh.vertices)), share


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


def sunk_depths(mesh: Mesh, above: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """[V] how far each object's anchors lie too deep, from how far the contours most often lie `above` [V] them.

    All is in pixels. Fine relief is brightest where it faces the flash, so its pattern travels with the camera as if
    it lay below the surface. Print does not, and only the contours can tell the two apart. They also span every
    saddle, so a depth that followed them from place to place would fatten an object's waist.
    """
    piece = mesh.vertex_pieces()
    doubt, sunk = MESH.sunk_doubt * np.bincount(piece), np.zeros(len(above))
    for reach in MESH.sunk_reaches:
        firmness = weight / (1 + ((above - sunk) / reach) ** 2) ** 2
        sunk = (np.bincount(piece, firmness * above) / (np.bincount(piece, firmness) + doubt))[piece]
    return sunk * np.interp(sunk, MESH.least_sunk, (0, 1))

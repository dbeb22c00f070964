"""The last touch to the shape: each vertex slides along its normal until the full-size photos agree on its texels.

The mesh stage matches patches, which round off a step that is narrower than they are, and cannot follow relief whose
shading changes with the light: a seam, a lace, the ribs of a white sole.
"""

import numpy as np
from scipy import sparse

from ..geometry.layout import Plane
from ..geometry.triangles import Mesh, link
from ..mesh.confidence import vertex_areas
from ..mesh.intersections import untangled
from ..mesh.springs import Springs
from .options import HEIGHTS, TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.parallax import sweep_heights
from .solver.relief import GreyPhotos
from .texels import Texels, drawn_by_weight

_TRIED = np.arange(HEIGHTS.reach[0], HEIGHTS.reach[1] + 1.0)  # in pixels


def lifted(photos: GreyPhotos, blocks: Blocks, texels: Texels, mesh: Mesh, pixel: float, ground: Plane | None) -> Mesh:
    """`pixel` is the width of the `photos`' at the subject. What lies on the `ground` stays flat."""
    # What a glossy surface mirrors is a pattern too, but at another depth.
    say = np.float32(HEIGHTS.glossy_say) * (blocks[b.ALBEDO] > HEIGHTS.light_albedo)
    say[blocks[b.ROUGHNESS] > TEXTURE.rough] = 1
    say[blocks[b.METALLIC] == 1] = 0
    stride = max(int(np.sqrt(len(say) / (HEIGHTS.texels * len(mesh.vertices)))) + 1, 2)
    if not len(chosen := texels.grid(stride, say > 0)):
        return mesh
    sample = blocks.some(chosen)
    sample[b.FIRMNESS], sample[b.HOLD] = HEIGHTS.tilt**-2, 0
    costs = texels.some(chosen).gathered(sweep_heights(photos, sample, _TRIED * pixel) * say[chosen, None], mesh)
    silent = texels.gathered((say == 0)[:, None], mesh)[:, 0] / texels.per_pixel(pixel)
    heights = _cheapest(mesh, costs * stride**2 / texels.per_pixel(pixel), silent, pixel) * pixel
    if ground:
        heights *= (ground.above(mesh.vertices) / (-_TRIED[0] * pixel)).clip(0, 1)
    return untangled(mesh.moved(mesh.vertices + mesh.normals * heights[:, None]), mesh.vertices)


def _cheapest(mesh: Mesh, costs: np.ndarray, silent: np.ndarray, pixel: float) -> np.ndarray:
    """[V] smooth heights in pixels, from each vertex's `costs` [V, H] at those that were tried.

    `silent` [V] pixels around each have no say, and must not be dragged along.
    """
    heights, areas = np.zeros(len(costs)), vertex_areas(mesh) / pixel**2
    hold = HEIGHTS.hold * areas + HEIGHTS.silent_hold * silent
    bending = sparse.csgraph.laplacian(link(mesh.edges, len(costs)), symmetrized=True)
    springs = Springs(HEIGHTS.smoothing * bending.tocsr())
    # A single vertex has many valleys. Its surroundings choose among them.
    bottom, firmness = _valleys(mesh.smoothed(costs, HEIGHTS.pooling_rounds), heights, HEIGHTS.first_pull)
    sunk = _usual(bottom, areas * firmness / (firmness + HEIGHTS.clear_valley * areas + 1e-12), mesh.vertex_pieces())
    heights = springs.solve(firmness + hold, firmness * (bottom - sunk), heights)
    bottom, firmness = _valleys(costs, heights + sunk, HEIGHTS.smoothing)
    return springs.solve(firmness + hold, firmness * (bottom - sunk), heights)


def _valleys(costs: np.ndarray, expected: np.ndarray, pull: float) -> tuple[np.ndarray, np.ndarray]:
    """The bottom [V] and the curvature [V] of the deepest in `costs` [V, H] that is near the `expected` [V] height."""
    best = (costs + pull * (_TRIED - expected[:, None]) ** 2).argmin(1).clip(1, len(_TRIED) - 2)
    below, middle, above = np.take_along_axis(costs, best[:, None] + (-1, 0, 1), 1).T
    slope = (above - below) / 2
    curvature = np.maximum(below + above - 2 * middle, np.abs(slope))  # A slope is true for a pixel at most.
    return _TRIED[best] - slope / (curvature + 1e-9), curvature


def _usual(heights: np.ndarray, weight: np.ndarray, piece: np.ndarray) -> np.ndarray:
    """[V] the median of each piece's `heights` [V], as far as it may be false.

    Fine relief matches a little below the surface, and a wrong tone curve shifts a plain one either way. Only contours
    tell how far, and the mesh stage has followed them.
    """
    usual = np.zeros(len(heights))
    for index in np.flatnonzero(np.bincount(piece, weight)):
        own = np.flatnonzero(piece == index)
        usual[own] = np.median(heights[own[drawn_by_weight(weight[own])]])
    return usual.clip(-HEIGHTS.false_level, HEIGHTS.false_level)

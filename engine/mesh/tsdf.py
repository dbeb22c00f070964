"""Fuse the depth maps into a truncated signed distance field, fill what no camera saw, and take its surface."""

from __future__ import annotations

from functools import partial

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from ..capture.views import Ground
from ..geometry.projection import project
from ..geometry.triangles import Mesh, dot
from ..jit.kernels import for_slices, serial_kernel
from ..model.gbuffers import FACING, GBuffers
from ..raster.interface import SurfelShapes

VOXEL = 1.3  # pixels
BLOCK = 4  # voxels along a cell of the coarse grid
TRUNCATION = 3.0  # voxels
FREE_WEIGHT = 0.1  # of a view that looks through a voxel, against 1 for a view that faces the surface there
HIDDEN_WEIGHT = 0.015  # of a view that has the voxel a little way behind its surface
SMOOTHING = 0.01  # weight of the neighbours, for each view; it closes pinholes where few views vote
PRESSURE = 3.0  # how much harder inside spreads into the unseen than outside; at 1 a flat bottom closes as a dimple
SMALLEST_PIECE = 0.002  # of the whole area


class NoSurface(ValueError):
    def __init__(self) -> None:
        super().__init__("The fit found no solid surface to make a mesh of")


def fuse(shapes: SurfelShapes, gbuffers: GBuffers, ground: Ground | None, most_voxels: int) -> Mesh:
    """A closed surface, with a vertex about every pixel."""
    centres = _solid_centres(shapes, gbuffers.pixel)
    low, high = centres.min(0), centres.max(0)
    # Large surfels reach beyond their centres, and an unseen side needs room to close.
    margin = 0.04 * (high - low).max() + 3 * BLOCK * VOXEL * gbuffers.pixel
    low, extent = low - margin, high - low + 2 * margin
    voxel = max(VOXEL * gbuffers.pixel, float(extent.prod() / most_voxels) ** (1 / 3))
    shape = tuple(np.ceil(extent / (BLOCK * voxel)).astype(int))

    # Coarse cells tell inside from outside everywhere; voxels are fused only near the surface.
    coarse = np.ones(shape, np.float32)
    inner = np.argwhere(np.pad(np.ones(np.subtract(shape, 2), bool), 1))
    index, value, weight = _fuse_cubes(shape, inner, 1, low + voxel * (BLOCK - 1) / 2, BLOCK * voxel, 2.0, gbuffers)
    coarse.flat[index] = np.where(value < 0, PRESSURE * value, value)
    unknown = weight == 0
    _diffuse(coarse.ravel(), shape[1:], index[unknown], value[unknown], weight[unknown], 200, 1.85)
    coarse.flat[index[~unknown]] = value[~unknown]
    near = np.zeros(shape, bool)
    near[tuple(((centres - low) / (BLOCK * voxel)).astype(int).T)] = True
    near = ndimage.binary_dilation(near) | (ndimage.minimum_filter(coarse, 3) * ndimage.maximum_filter(coarse, 3) < 0)
    near = np.pad(near[1:-1, 1:-1, 1:-1], 1)
    field = torch.nn.functional.interpolate(torch.from_numpy(coarse)[None, None], scale_factor=BLOCK, mode="trilinear")
    fine = field[0, 0].mul_(2.0 * BLOCK / TRUNCATION).clamp_(-1, 1).numpy()
    corners = np.argwhere(near) * BLOCK
    index, value, weight = _fuse_cubes(fine.shape, corners, BLOCK, low, voxel, TRUNCATION, gbuffers)
    _diffuse(fine.ravel(), fine.shape[1:], index, value, weight / np.float32(SMOOTHING * len(gbuffers.layout)), 10, 1.0)
    del index, value, weight

    if ground is not None:
        y, z = (np.arange(fine.shape[axis]) * voxel * ground.normal[axis] for axis in (1, 2))
        for x, plane in enumerate(fine):
            below = ground.height - ground.normal @ low - x * voxel * ground.normal[0] - y[:, None] - z
            np.maximum(plane, below / (TRUNCATION * voxel), out=plane)
    if fine.min() >= 0:
        raise NoSurface
    fine[np.abs(fine) < 1e-3] = 1e-3  # A zero on a voxel would give faces of no area.
    vertices, faces, _, _ = marching_cubes(fine, 0.0)
    return without_debris(Mesh(vertices.astype(np.float64) * voxel + low, faces.astype(np.int64)))


def without_debris(mesh: Mesh) -> Mesh:
    """Drop floaters, which are tiny, and the shells of cavities, whose volume is negative."""
    piece = mesh.pieces()
    area = np.bincount(piece, mesh.areas)
    volume = np.bincount(piece, dot(mesh.area_vectors, mesh.vertices[mesh.faces[:, 0]]))
    keep = (volume > 0) & (area >= min(SMALLEST_PIECE * area.sum(), area.max()))
    if not keep.any():
        raise NoSurface
    return mesh.part(keep[piece])


def _solid_centres(shapes: SurfelShapes, pixel: float) -> np.ndarray:
    """[M, 3] without the faint, the lonely and the far away, any of which would blow up the grid."""
    centres = shapes.means[shapes.opacities > 0.1].detach().cpu().numpy().astype(np.float64)
    if len(centres) < 8:
        raise NoSurface
    radius = np.linalg.norm(centres - np.median(centres, 0), axis=1)
    spacing = cKDTree(centres).query(centres, [5])[0][:, 0]
    return centres[(radius <= 3 * np.quantile(radius, 0.9)) & (spacing <= 8 * max(float(np.median(spacing)), pixel))]


def _fuse_cubes(
    shape: tuple[int, ...],
    corners: np.ndarray,
    side: int,
    origin: np.ndarray,
    voxel: float,
    truncation: float,
    gbuffers: GBuffers,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat index, distance in truncations and weight of each voxel in the cubes of `side` at `corners` [B, 3]."""
    offsets = np.argwhere(np.ones((side,) * 3, bool))
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    index = ((corners @ strides)[:, None] + offsets @ strides).ravel()
    points = (corners * voxel + origin).astype(np.float32)[:, None] + (offsets * voxel).astype(np.float32)
    sums = np.zeros((len(index), 3), np.float32)
    views = gbuffers.projections, gbuffers.layout, gbuffers.depth, gbuffers.texels
    for_slices(partial(_vote, *views, truncation * voxel), points.reshape(-1, 3), sums)
    # One view that sees through a gap between surfels must not drill a tunnel.
    known = sums[:, 2] > len(gbuffers.layout) // 40
    return index, known * sums[:, 0] / np.maximum(sums[:, 1], 1e-9), known * sums[:, 1]


@serial_kernel
def _vote(
    projections: np.ndarray,
    layout: np.ndarray,
    depth: np.ndarray,
    texels: np.ndarray,
    truncation: float,
    points: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`sums` [N, 3] gains weighted distance in truncations, weight, and the number of votes."""
    batch = 512  # Neighbouring points read neighbouring pixels.
    for first in range((len(points) + batch - 1) // batch):
        for view in range(len(layout)):
            start, width, height = layout[view, 0], layout[view, 1], layout[view, 2]
            for i in range(first * batch, min((first + 1) * batch, len(points))):
                column, row, distance = project(projections, view, points[i, 0], points[i, 1], points[i, 2])
                if not (-0.5 < column < width - 0.5 and -0.5 < row < height - 0.5):
                    continue
                at = start + int(row + 0.5) * width + int(column + 0.5)
                ahead = (depth[at] - distance) / truncation
                if ahead <= -3:
                    continue
                facing = texels[at, FACING] * (1 / 255)
                if ahead <= -1:
                    # It decides nothing alone, but outvotes a stray view whose surface lies too deep.
                    sums[i, 0] -= HIDDEN_WEIGHT * facing
                    sums[i, 1] += HIDDEN_WEIGHT * facing
                    continue
                if ahead > 4 or ahead * facing > 1:
                    value, weight = 1.0, FREE_WEIGHT
                elif facing > 0:
                    value, weight = ahead * facing, facing * facing * min(1.0, 2 + 2 * ahead)
                else:
                    continue
                sums[i, 0] += weight * value
                sums[i, 1] += weight + 1e-9
                sums[i, 2] += 1


@serial_kernel
def _diffuse(
    field: np.ndarray,
    plane_shape: tuple[int, int],
    index: np.ndarray,
    value: np.ndarray,
    weight: np.ndarray,
    sweeps: int,
    relaxation: float,
) -> None:
    """Draw each voxel to its neighbours' mean and, by `weight`, to `value`. Unseen openings get a soap film."""
    plane, row = plane_shape[0] * plane_shape[1], plane_shape[1]
    for _ in range(sweeps):
        for k in range(len(index)):
            i = index[k]
            around = field[i - 1] + field[i + 1] + field[i - row] + field[i + row] + field[i - plane] + field[i + plane]
            field[i] += relaxation * ((around / 6 + weight[k] * value[k]) / (1 + weight[k]) - field[i])

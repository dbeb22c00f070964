"""Fuse the depth maps into a truncated signed distance field (TSDF), fill what no camera saw, and take its surface."""

from functools import partial

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from ..geometry.layout import Plane
from ..geometry.projection import project
from ..geometry.triangles import Mesh, dot
from ..jit.kernels import serial_kernel
from ..jit.threads import for_slices
from ..model.gbuffers import FACING, HEIGHT, START, WIDTH, GBuffers
from ..raster.interface import SurfelShapes
from .options import MESH
from .topology import mend_topology

BLOCK = 4  # voxels along a cell of the coarse grid


class NoSurface(ValueError):
    def __init__(self) -> None:
        super().__init__("The fit found no solid surface to make a mesh of")


def fuse(shapes: SurfelShapes, gbuffers: GBuffers, ground: Plane | None, most_voxels: int) -> Mesh:
    """A closed manifold that does not intersect itself, with a vertex about every pixel."""
    centres = _solid_centres(shapes, gbuffers.pixel)
    low, high = centres.min(0), centres.max(0)
    margin = MESH.margin * (high - low).max() + 3 * BLOCK * MESH.voxel * gbuffers.pixel
    low, extent = low - margin, high - low + 2 * margin
    voxel = max(MESH.voxel * gbuffers.pixel, float(extent.prod() / most_voxels) ** (1 / 3))
    shape = tuple(np.ceil(extent / (BLOCK * voxel)).astype(int))

    # Coarse cells tell inside from outside everywhere; voxels are fused only near the surface.
    coarse = np.ones(shape, np.float32)
    inner = np.argwhere(np.pad(np.ones(np.subtract(shape, 2), bool), 1))
    first, cell = low + voxel * (BLOCK - 1) / 2, BLOCK * voxel
    index, value, weight = _fuse_cubes(shape, inner, 1, first, cell, MESH.coarse_truncation, gbuffers)
    coarse.flat[index] = np.where(value < 0, MESH.pressure * value, value)
    unknown = weight == 0
    _diffuse(coarse.ravel(), shape[1:], index[unknown], value[unknown], weight[unknown], MESH.coarse_sweeps, 1.85)
    coarse.flat[index[~unknown]] = value[~unknown]
    near = np.zeros(shape, bool)
    near[tuple(((centres - low) / (BLOCK * voxel)).astype(int).T)] = True
    near = ndimage.binary_dilation(near) | (ndimage.minimum_filter(coarse, 3) * ndimage.maximum_filter(coarse, 3) < 0)
    near = np.pad(near[1:-1, 1:-1, 1:-1], 1)
    tsdf = torch.nn.functional.interpolate(torch.from_numpy(coarse)[None, None], scale_factor=BLOCK, mode="trilinear")
    fine = tsdf[0, 0].mul_(MESH.coarse_truncation * BLOCK / MESH.truncation).clamp_(-1, 1).numpy()
    corners = np.argwhere(near) * BLOCK
    index, value, weight = _fuse_cubes(fine.shape, corners, BLOCK, low, voxel, MESH.truncation, gbuffers)
    weight /= np.float32(MESH.smoothing * len(gbuffers.layout))
    _diffuse(fine.ravel(), fine.shape[1:], index, value, weight, MESH.fine_sweeps, 1.0)
    del index, value, weight

    if ground is not None:
        y, z = (np.arange(fine.shape[axis]) * voxel * ground.normal[axis] for axis in (1, 2))
        for x, plane in enumerate(fine):
            below = ground.height - ground.normal @ low - x * voxel * ground.normal[0] - y[:, None] - z
            np.maximum(plane, below / (MESH.truncation * voxel), out=plane)
    return surface_of(fine, low, voxel)


def surface_of(tsdf: np.ndarray, low: np.ndarray, voxel: float) -> Mesh:
    """Mends `tsdf` [X, Y, Z] in place. Its first voxel lies at `low`, and its outermost ones are outside."""
    if tsdf.min() >= 0:
        raise NoSurface
    mend_topology(tsdf)
    vertices, faces, _, _ = marching_cubes(tsdf, 0.0)
    return without_debris(Mesh(vertices.astype(np.float64) * voxel + low, faces.astype(np.int64)))


def without_debris(mesh: Mesh) -> Mesh:
    """Remove floaters, which are tiny, and the shells of cavities, whose volume is negative."""
    piece = mesh.pieces()
    area = np.bincount(piece, mesh.areas)
    volume = np.bincount(piece, dot(mesh.area_vectors, mesh.vertices[mesh.faces[:, 0]]))
    keep = (volume > 0) & (area >= min(MESH.smallest_piece * area.sum(), area.max()))
    if not keep.any():
        raise NoSurface
    return mesh.part(keep[piece])


def _solid_centres(shapes: SurfelShapes, pixel: float) -> np.ndarray:
    """[M, 3] without the faint, the lonely and the far away, any of which would blow up the grid."""
    centres = shapes.means[shapes.opacities > MESH.faint].detach().cpu().numpy().astype(np.float64)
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
    distances, weights, votes = np.zeros((3, len(index)), np.float32)
    vote = partial(_vote, gbuffers, truncation * voxel, MESH.free_weight, MESH.hidden_weight)
    for_slices(vote, points.reshape(-1, 3), distances, weights, votes)
    known = votes > len(gbuffers.layout) // MESH.views_per_stray
    return index, known * distances / np.maximum(weights, 1e-9), known * weights


@serial_kernel
def _vote(gbuffers: GBuffers, truncation: float, free_weight: float, hidden_weight: float, *rows: np.ndarray) -> None:
    """Each of the points gains a weighted distance in truncations, a weight, and a number of votes."""
    points, distances, weights, votes = rows
    projections, layout, depth, texels = gbuffers.projections, gbuffers.layout, gbuffers.depth, gbuffers.texels
    batch = 512  # Neighbouring points read neighbouring pixels.
    for first in range((len(points) + batch - 1) // batch):
        for view in range(len(layout)):
            start, width, height = layout[view, START], layout[view, WIDTH], layout[view, HEIGHT]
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
                    distances[i] -= hidden_weight * facing
                    weights[i] += hidden_weight * facing
                    continue
                if ahead > 4 or ahead * facing > 1:
                    value, weight = 1.0, free_weight
                elif facing > 0:
                    value, weight = ahead * facing, facing * facing * min(1.0, 2 + 2 * ahead)
                else:
                    continue
                distances[i] += weight * value
                weights[i] += weight + 1e-9
                votes[i] += 1


@serial_kernel
def _diffuse(
    tsdf: np.ndarray,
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
            around = tsdf[i - 1] + tsdf[i + 1] + tsdf[i - row] + tsdf[i + row] + tsdf[i - plane] + tsdf[i + plane]
            tsdf[i] += relaxation * ((around / 6 + weight[k] * value[k]) / (1 + weight[k]) - tsdf[i])

"""Isolating a basis, its weights, and the confidence. All are painted over the viewport and change no data."""

from typing import NamedTuple

import numpy as np
from bpy.types import Collection, Mesh, Object
from mathutils.kdtree import KDTree

from .. import scans
from ..blender.attributes import read, triangles
from ..blender.cache import remembered
from ..parts.surfel_nodes import RIM_OPACITY
from ..parts.surfels import clouds, disc_axes, fitted_weights
from . import bases, confidence

# Weight Paint's colours, at even steps from 0 to 1.
_RAMP = np.array([[0, 0, 0.7], [0, 0.8, 0.8], [0, 0.8, 0], [0.9, 0.9, 0], [1, 0, 0]], np.float32)
_VEIL = np.array([0.13, 0.13, 0.13], np.float32)
_HEXAGON = np.linspace(0, 2 * np.pi, 6, endpoint=False, dtype=np.float32)
_AROUND = 1.16  # A hexagon this much larger than a disc covers it.
_FAN = np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]], np.int32)


class Coat(NamedTuple):
    """Coloured triangles in an object's own space."""

    positions: np.ndarray  # [V, 3] float32
    colors: np.ndarray  # [V, 4] float32, as displayed; transparent where the material is to show
    triangles: np.ndarray  # [T, 3] int32


def coat(scan: Collection, evaluated: Object) -> Coat:
    """What the scan's `view` paints over one of its meshes or over its surfels."""
    if confidence.is_shown(scan):
        vertices = triangles(evaluated.data)[0]
        hue = confidence.vertex_colors(evaluated.data)[vertices]
        return _shaded(read(evaluated.data, "position")[vertices], _FAN[:1], hue, 1)
    obj, index, isolate = evaluated.original, scan.flashscan.active_index, scan.flashscan.view == "ISOLATE"
    if scans.PART in obj:
        first, second = (axis * _AROUND for axis in disc_axes(obj.data))
        rims = np.cos(_HEXAGON)[:, None] * first[:, None] + np.sin(_HEXAGON)[:, None] * second[:, None]
        corners, fan = read(obj.data, "position")[:, None] + rims, _FAN
        values = (read(obj.data, "basis") == index if isolate else surfel_weights(scan, obj.data, index))[:, None]
    else:
        vertices, faces = triangles(evaluated.data)
        corners, fan = read(evaluated.data, "position")[vertices], _FAN[:1]
        values = (bases.face_bases(scan, evaluated)[faces] == index)[:, None]
        weights = None if isolate else _vertex_weights(scan, evaluated, index)
        if weights is not None:
            values = np.where(bases.fitted_face_bases(evaluated.data)[faces, None] < 0, values, weights[vertices])

    steps = np.linspace(0, 1, len(_RAMP))
    hue = _VEIL if isolate else np.stack([np.interp(values, steps, channel) for channel in _RAMP.T], -1)
    return _shaded(corners, fan, hue, ~values if isolate else 1)


def _shaded(corners: np.ndarray, fan: np.ndarray, hue: np.ndarray, opacity: np.ndarray | float) -> Coat:
    """Polygons [P, C, 3] with a little light from above, so that the shape still reads."""
    colors = np.empty((*corners.shape[:2], 4), np.float32)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shade = 0.65 + 0.35 * np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1).clip(1e-30)
    colors[..., :3] = hue * shade[:, None, None]
    colors[..., 3] = opacity
    indices = fan + corners.shape[1] * np.arange(len(corners), dtype=np.int32)[:, None, None]
    return Coat(corners.reshape(-1, 3), colors.reshape(-1, 4), indices.reshape(-1, 3))


def surfel_weights(scan: Collection, mesh: Mesh, index: int) -> np.ndarray:
    """[N] merged bases add up, and a reassigned surfel belongs wholly to its new basis."""
    weights, basis = fitted_weights(mesh), read(mesh, "basis")
    heirs = bases.heirs(scan)[: weights.shape[1]]
    return np.where(basis == heirs[weights.argmax(1)], weights[:, heirs == index].sum(1), basis == index)


def _vertex_weights(scan: Collection, evaluated: Object, index: int) -> np.ndarray | None:
    """[V] those of the nearest surfel, if there are any."""
    cloud = next(iter(clouds(scan)), None)
    if cloud is None or bases.FITTED_POSITION not in evaluated.data.attributes:
        return None

    def nearest() -> np.ndarray:
        tree = remembered(cloud, "tree", lambda: _visible_surfels(cloud.data))
        found = (tree.find(point)[1] for point in read(evaluated.data, bases.FITTED_POSITION).tolist())
        return np.array([-1 if surfel is None else surfel for surfel in found], int)

    surfels = remembered(evaluated.original, "nearest surfels", nearest, len(cloud.data.vertices))
    return np.append(surfel_weights(scan, cloud.data, index), 0)[surfels]


def _visible_surfels(mesh: Mesh) -> KDTree:
    visible = np.flatnonzero(read(mesh, "opacity") > RIM_OPACITY)
    tree = KDTree(len(visible))
    for index, position in zip(visible.tolist(), read(mesh, "position")[visible].tolist(), strict=True):
        tree.insert(position, index)
    tree.balance()
    return tree

"""Tight UVs for a light mesh. Smart UV Project would cut a scan's bumps into hundreds of islands, so the seams are
chosen here, and Blender flattens and packs what lies between them."""

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ..blender import texels
from ..blender.attributes import gather, read, triangles
from ..blender.workshop import editing, working_on
from ..materials.principled import UV_MAP

_SIDES = np.concatenate([np.eye(3), -np.eye(3)])  # A chart is what faces one of these ways.
_SMALLEST = 0.004  # of the whole area: a smaller chart joins its neighbour
_MARGIN = 2  # texels around each chart
_SQUEEZED = 0.25  # of its chart's texel density: a face with less counts against the chart
_GRID = 256  # texels on which a chart is checked for overlapping itself


def unwrap(obj: Object, size: int) -> None:
    """The object must be in one scene, whose UV selection is in sync."""
    mesh, scene = obj.data, obj.users_scene[0]
    edges, pairs = _neighbours(mesh)
    charts = _charts(mesh, pairs)
    seams = np.zeros(len(mesh.edges), bool)
    seams[edges] = charts[pairs[:, 0]] != charts[pairs[:, 1]]
    mesh.edges.foreach_set("use_seam", seams)
    mesh.uv_layers.new(name=UV_MAP)
    scene.tool_settings.mesh_select_mode = (False, False, True)
    with working_on(scene, [obj]):
        with editing(obj):
            bpy.ops.uv.unwrap(method="ANGLE_BASED", correct_aspect=False)
        if (spoilt := _spoilt(mesh, charts)).any():
            with editing(obj, spoilt):
                bpy.ops.uv.smart_project(correct_aspect=False)
        with editing(obj):
            bpy.ops.uv.average_islands_scale()
            # The charts about fill the unit square already. An exact margin would have them packed ten times over.
            margin = {"margin_method": "ADD", "margin": _MARGIN / size}
            shapes = {"rotate_method": "AXIS_ALIGNED", "shape_method": "CONCAVE"}
            bpy.ops.uv.pack_islands(udim_source="ACTIVE_UDIM", **shapes, **margin)


def _neighbours(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The edges [E] that have two faces, and those faces [E, 2]."""
    edges = gather(mesh.loops, "edge_index", dtype=np.int32)
    faces = np.repeat(np.arange(len(mesh.polygons)), gather(mesh.polygons, "loop_total", dtype=np.int32))
    order = np.argsort(edges)
    shared = np.flatnonzero(np.diff(edges[order]) == 0)
    return edges[order[shared]], faces[np.column_stack([order[shared], order[shared + 1]])]


def _charts(mesh: Mesh, pairs: np.ndarray) -> np.ndarray:
    """[F]"""
    areas, normals = gather(mesh.polygons, "area"), gather(mesh.polygons, "normal", 3).astype(np.float64)
    both = np.concatenate([pairs, pairs[:, ::-1]])
    own = normals @ _SIDES.T
    for _ in range(min(len(areas) // 400 + 1, 40)):  # about the same distance on any number of faces
        normals += np.column_stack([np.bincount(both[:, 0], axis[both[:, 1]], len(areas)) for axis in normals.T])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    sides = (normals @ _SIDES.T - 2 * (own < -0.2)).argmax(1)  # The back of a thin wall is another chart.
    charts = _connected(pairs[sides[pairs[:, 0]] == sides[pairs[:, 1]]], len(areas))

    sizes = np.bincount(charts, areas)
    borders = charts[both[charts[both[:, 0]] != charts[both[:, 1]]]]
    for chart in np.argsort(sizes):
        around = borders[(borders[:, 0] == chart) & (borders[:, 1] != chart), 1]
        if sizes[chart] < _SMALLEST * areas.sum() and len(around):
            heir = np.bincount(around).argmax()
            charts[charts == chart], borders[borders == chart] = heir, heir
            sizes[heir] += sizes[chart]
    return charts


def _connected(pairs: np.ndarray, count: int) -> np.ndarray:
    """[count] a number for each set of faces that the pairs link."""
    heads = np.arange(count)
    while (heads[pairs[:, 0]] != heads[pairs[:, 1]]).any():
        np.minimum.at(heads, heads[pairs].max(1), heads[pairs].min(1))
        while (heads != heads[heads]).any():
            heads = heads[heads]
    return np.unique(heads, return_inverse=True)[1]


def _spoilt(mesh: Mesh, charts: np.ndarray) -> np.ndarray:
    """[F] the charts that could not be flattened well: they overlap themselves, or squeeze many faces."""
    corners, faces = texels.uv_triangles(mesh, UV_MAP)
    solid = read(mesh, "position")[triangles(mesh)[0]]
    areas = np.linalg.norm(np.cross(solid[:, 1] - solid[:, 0], solid[:, 2] - solid[:, 0]), axis=1)
    spoilt = np.zeros(len(charts), bool)
    for chart in np.unique(charts):
        own = charts[faces] == chart
        flat = corners[own] - corners[own].min((0, 1))
        flat /= flat.max() or 1.0
        (ax, ay), (bx, by) = (flat[:, 1] - flat[:, 0]).T, (flat[:, 2] - flat[:, 0]).T
        spread = (ax * by - ay * bx) / 2
        squeezed = spread * areas[own].sum() <= _SQUEEZED * spread.sum() * areas[own]
        overlaps = texels.covered(flat, _GRID, _GRID).mean() < 0.985 * np.abs(spread).sum()
        spoilt[charts == chart] = overlaps or areas[own][squeezed].sum() > 0.03 * areas[own].sum()
    return spoilt

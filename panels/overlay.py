"""Painting the isolated basis, its weights or the confidence over the viewport, unseen by renders and exporters."""

from functools import partial

import bpy
import gpu
from bpy.types import Collection, Object, RegionView3D
from mathutils import Matrix

from ..scene import scans
from ..scene.blender.cache import remembered
from ..scene.editing import bases, confidence
from ..scene.editing.inspecting import coat
from ..scene.parts.surfels import clouds
from ..scene.preview.overlay import vertex_buffer

_LIFT = 3e-3  # of the viewing distance: the coat must lie in front of the surface that it covers
_handles: list[object] = []


def register() -> None:
    _handles.append(bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_VIEW"))


def unregister() -> None:
    bpy.types.SpaceView3D.draw_handler_remove(_handles.pop(), "WINDOW")


def _draw() -> None:
    context = bpy.context
    coats = []
    for layer in scans.scan_layers(context.view_layer.layer_collection):
        scan, about = layer.collection, layer.collection.flashscan
        judged = confidence.is_shown(scan)
        if not judged and (about.view == "ALL" or scans.active_basis(scan) is None):
            continue
        state = (judged, about.view, about.active_index, bases.heirs(scan).tolist())
        for obj in scans.meshes(scan) + clouds(scan):
            # In Edit Mode the coat would hide the selection.
            if obj.visible_get(viewport=context.space_data) and not obj.data.is_editmode:
                evaluated = obj.evaluated_get(context.evaluated_depsgraph_get())
                batch = remembered(obj, "coat", partial(_batch, scan, evaluated), state)
                coats += [(evaluated.matrix_world, batch)] if batch else []
    if coats:
        _paint(coats, context.region_data)


def _batch(scan: Collection, evaluated: Object) -> gpu.types.GPUBatch | None:
    if not evaluated.original.data.vertices:
        return None
    positions, colors, triangles = coat(scan, evaluated)
    if not len(triangles):
        return None
    vertices = vertex_buffer({"pos": positions, "color": colors})
    return gpu.types.GPUBatch(type="TRIS", buf=vertices, elem=gpu.types.GPUIndexBuf(type="TRIS", seq=triangles))


def _paint(coats: list[tuple[Matrix, gpu.types.GPUBatch]], view: RegionView3D) -> None:
    shader = gpu.shader.from_builtin("SMOOTH_COLOR")
    lift = Matrix.Scale(1 - _LIFT, 4) if view.is_perspective else Matrix.Translation((0, 0, _LIFT * view.view_distance))
    gpu.state.depth_test_set("LESS_EQUAL")
    gpu.state.blend_set("ALPHA")
    # Depth first, so that a transparent part of the coat also hides the parts behind it.
    for in_color in (False, True):
        gpu.state.color_mask_set(*[in_color] * 4)
        gpu.state.depth_mask_set(not in_color)
        for matrix, batch in coats:
            with gpu.matrix.push_pop():
                gpu.matrix.load_matrix(lift @ view.view_matrix @ matrix)
                batch.draw(shader)
    gpu.state.blend_set("NONE")
    gpu.state.depth_test_set("NONE")

"""Selecting a new scan, and hiding what would cover it."""

import bpy
from bpy.types import Collection, Context

from .. import scans
from ..blender.viewports import select_only
from ..preview import box


def present(context: Context, scan: Collection) -> None:
    select_only(context, scans.meshes(scan) or scans.parts(scan, "surfels"))
    if context.scene.camera is None:
        context.scene.camera = next(iter(scans.cameras(scan)), None)


def hide_rivals(context: Context, scan: Collection) -> list[str]:
    """Hide what would cover the new scan, and name it: earlier runs of its capture, and the start-up cube."""
    hidden = []
    for layer in list(scans.scan_layers(context.view_layer.layer_collection)):
        earlier = layer.collection
        same_capture = scan.flashscan.capture and earlier.flashscan.capture == scan.flashscan.capture
        if earlier != scan and same_capture and not box.has_left_home(earlier):
            hidden.append(earlier.name)
            layer.exclude = True
    return hidden + hide_startup_cube(context)


def hide_startup_cube(context: Context) -> list[str]:
    cube = context.view_layer.objects.get("Cube")
    if cube is None or bpy.data.is_saved or cube.hide_get() or cube.type != "MESH" or len(cube.data.vertices) != 8:
        return []
    reshaped = any(abs(number) != 1 for vertex in cube.data.vertices for number in vertex.co)
    if reshaped or cube.modifiers or not cube.matrix_world.is_identity:
        return []
    cube.hide_set(True)
    cube.hide_render = True
    return [cube.name]


def hidden_text(names: list[str]) -> str:
    return f"Hid {' and '.join(names)}, which stood in the same place. See the Outliner."

"""Selecting a new scan, showing its textures, and hiding what would cover it."""

import bpy
import numpy as np
from bpy.types import Collection, Context

from .. import scans
from ..blender.viewports import select_only, viewports
from ..editing.bases import slot_areas


def present(context: Context, scan: Collection) -> None:
    meshes = sorted(scans.meshes(scan), key=lambda obj: -sum(slot_areas(obj)))
    for obj in meshes:  # A click on the mesh highlights this one.
        obj.active_material_index = int(np.argmax(slot_areas(obj) or [0]))
    select_only(context, (meshes or scans.parts(scan, "surfels")) + scans.parts(scan, "root"))
    if context.scene.camera is None:
        context.scene.camera = next(iter(scans.cameras(scan)), None)
    for viewport in viewports(context):
        if viewport.shading.type == "SOLID":  # It cannot multiply a texture by a colour.
            viewport.shading.type = "MATERIAL"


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

"""Bringing a new scan into view."""

from __future__ import annotations

import bpy
from bpy.types import Collection, Context, SpaceView3D

from ..engine.result import Result
from . import scans


def viewports(context: Context) -> list[SpaceView3D]:
    areas = [area for window in context.window_manager.windows for area in window.screen.areas]
    return [area.spaces.active for area in areas if area.type == "VIEW_3D"]


def present(context: Context, scan: Collection, result: Result) -> None:
    context.view_layer.update()
    for obj in context.view_layer.objects:
        obj.select_set(False)
    shown = scans.meshes(scan) or scans.parts(scan, "surfels")
    for obj in shown:
        obj.select_set(True)
    context.view_layer.objects.active = shown[0]
    if context.scene.camera is None:
        context.scene.camera = next(iter(scans.cameras(scan)), None)
    for viewport in viewports(context):
        view = viewport.region_3d
        view.view_location, view.view_distance = result.origin, 4 * result.unit
        if view.view_perspective == "CAMERA":
            view.view_perspective = "PERSP"
        viewport.clip_start = min(viewport.clip_start, result.unit / 10)
        viewport.clip_end = max(viewport.clip_end, result.unit * 100)


def hide_rivals(context: Context, scan: Collection) -> list[str]:
    """Hide what would cover the new scan, and name it: earlier runs of its capture, and the start-up cube."""
    hidden = []
    for layer in list(scans.scan_layers(context.view_layer.layer_collection)):
        earlier = layer.collection
        if earlier != scan and scan.flashscan.capture and earlier.flashscan.capture == scan.flashscan.capture:
            hidden.append(earlier.name)
            layer.exclude = True
    cube = context.view_layer.objects.get("Cube")
    if cube is not None and not bpy.data.is_saved and _is_untouched(cube) and not cube.hide_get():
        hidden.append(cube.name)
        cube.hide_set(True)
        cube.hide_render = True
    return hidden


def _is_untouched(cube: bpy.types.Object) -> bool:
    if cube.type != "MESH" or cube.modifiers or not cube.matrix_world.is_identity or len(cube.data.vertices) != 8:
        return False
    return all(abs(number) == 1 for vertex in cube.data.vertices for number in vertex.co)

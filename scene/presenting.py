"""Bringing a new scan into view."""

from __future__ import annotations

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Area, Collection, Context, Object, SpaceView3D

from . import box, scans


def viewports(context: Context) -> list[SpaceView3D]:
    return [area.spaces.active for area in _areas(context)]


def redraw(context: Context, region_type: str) -> None:
    """Redrawing a whole area would restart a Cycles preview."""
    for region in (region for area in _areas(context) for region in area.regions if region.type == region_type):
        region.tag_redraw()


def select_only(context: Context, objects: list[Object]) -> None:
    context.view_layer.update()
    for obj in context.view_layer.objects:
        obj.select_set(obj in objects)
    context.view_layer.objects.active = objects[0]


def present(context: Context, scan: Collection) -> None:
    select_only(context, scans.meshes(scan) or scans.parts(scan, "surfels"))
    if context.scene.camera is None:
        context.scene.camera = next(iter(scans.cameras(scan)), None)


def frame_points(spaces: list[SpaceView3D], points: np.ndarray) -> None:
    low, high = box.bounds(points)
    frame(spaces, (low + high) / 2, 0.4 * float(np.linalg.norm(high - low)) or 1.0)


def frame(spaces: list[SpaceView3D], center: Sequence[float], radius: float) -> None:
    for viewport in spaces:
        view = viewport.region_3d
        view.view_location, view.view_distance = center, 4 * radius
        if view.view_perspective == "CAMERA":
            view.view_perspective = "PERSP"
        viewport.clip_start = min(viewport.clip_start, radius / 10)
        viewport.clip_end = max(viewport.clip_end, radius * 100)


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
    if cube is None or bpy.data.is_saved or not _is_untouched(cube) or cube.hide_get():
        return []
    cube.hide_set(True)
    cube.hide_render = True
    return [cube.name]


def hidden_text(names: list[str]) -> str:
    return f"Hid {' and '.join(names)}, which stood in the same place. See the Outliner."


def _areas(context: Context) -> list[Area]:
    return [area for window in context.window_manager.windows for area in window.screen.areas if area.type == "VIEW_3D"]


def _is_untouched(cube: Object) -> bool:
    if cube.type != "MESH" or cube.modifiers or not cube.matrix_world.is_identity or len(cube.data.vertices) != 8:
        return False
    return all(abs(number) == 1 for vertex in cube.data.vertices for number in vertex.co)

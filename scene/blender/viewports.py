"""The 3D Viewports of all windows: redrawing them, moving their view, and selecting in them."""

from collections.abc import Sequence

from bpy.types import Area, Context, Object, SpaceView3D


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


def frame(spaces: list[SpaceView3D], center: Sequence[float], radius: float) -> None:
    for viewport in spaces:
        view = viewport.region_3d
        view.view_location, view.view_distance = center, 4 * radius
        if view.view_perspective == "CAMERA":
            view.view_perspective = "PERSP"
        viewport.clip_start = min(viewport.clip_start, radius / 10)
        viewport.clip_end = max(viewport.clip_end, radius * 100)


def _areas(context: Context) -> list[Area]:
    return [area for window in context.window_manager.windows for area in window.screen.areas if area.type == "VIEW_3D"]

"""Giving a scan its real size."""

from bpy.types import Collection, Context, Object
from mathutils import Vector

from .. import scans
from ..blender.objects import base_of, bounds
from ..blender.viewports import viewports

_UNSCALED = ("CAMERA", "LIGHT")  # Their own values change instead.


def members(context: Context, scan: Collection) -> set[Object]:
    """The scan's objects, and those extracted from it."""
    return {*scan.all_objects, *(obj for obj in context.scene.objects if scans.source_scan(obj) == scan)}


def resize(context: Context, scan: Collection, factor: float, views: bool = True) -> None:
    """Scale the scan where it stands. Its cameras and lights follow, so that its renders stay the same."""
    objects = members(context, scan)
    pivot = base_of(*bounds(context, scans.meshes(scan) or scans.parts(scan, "surfels")))
    for obj in objects:
        _scale_object(obj, objects, pivot, factor)
    for camera in {obj.data for obj in objects if obj.type == "CAMERA"}:
        camera.clip_start, camera.clip_end = camera.clip_start * factor, camera.clip_end * factor
        camera.display_size *= 1 if scans.root(scan) else factor  # The root's scale reaches it.
        camera.dof.focus_distance *= factor
    for light in {obj.data for obj in objects if obj.type == "LIGHT" and obj.data.type in ("POINT", "SPOT")}:
        light.energy *= factor**2
        light.shadow_soft_size *= factor
        light.cutoff_distance *= factor
    for viewport in viewports(context) if views else ():
        view = viewport.region_3d
        view.view_location = pivot + factor * (view.view_location - pivot)
        view.view_distance *= factor
        viewport.clip_start = min(viewport.clip_start, view.view_distance / 40)
        viewport.clip_end = max(viewport.clip_end, view.view_distance * 25)
    context.view_layer.update()


def _scale_object(obj: Object, objects: set[Object], pivot: Vector, factor: float) -> None:
    ancestors = _ancestors(obj)
    if any(parent in objects and parent.type not in _UNSCALED for parent in ancestors):
        return  # Its parent takes it along.
    if objects.intersection(ancestors):
        obj.matrix_parent_inverse.translation *= factor
        obj.location *= factor
    else:
        if obj.parent:
            pivot = (obj.parent.matrix_world @ obj.matrix_parent_inverse).inverted_safe() @ pivot
        obj.location = pivot + factor * (obj.location - pivot)
    if obj.type not in _UNSCALED:
        obj.scale *= factor


def _ancestors(obj: Object) -> list[Object]:
    return [obj.parent, *_ancestors(obj.parent)] if obj.parent else []

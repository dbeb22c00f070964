"""A scan is the collection that an imported result became. Its parts are looked up, so users may delete any."""

from __future__ import annotations

from collections.abc import Iterator

import bpy
from bpy.types import Collection, LayerCollection, Material, Object

SCAN_VERSION = 1
PART = "flashscan_part"  # a custom property of objects: "surfels" or "flash"


def scan_layers(parent: LayerCollection) -> Iterator[LayerCollection]:
    """The scans that are switched on in a view layer."""
    for layer in parent.children:
        if layer.collection.flashscan.version and not layer.exclude:
            yield layer
        yield from scan_layers(layer)


def active_scan(context: bpy.types.Context) -> Collection | None:
    """The scan of the active object, else the last one."""
    found = [layer.collection for layer in scan_layers(context.view_layer.layer_collection)]
    active = context.view_layer.objects.active
    owners = [scan for scan in found if active is not None and scan.all_objects.get(active.name) == active]
    return (owners or found)[-1] if found else None


def polled_scan(context: bpy.types.Context) -> Collection:
    """The active scan, where a `poll` has made sure of one."""
    scan = active_scan(context)
    assert scan is not None
    return scan


def parts(scan: Collection, part: str) -> list[Object]:
    return [obj for obj in scan.all_objects if obj.get(PART) == part]


def meshes(scan: Collection) -> list[Object]:
    return [obj for obj in scan.all_objects if obj.type == "MESH" and PART not in obj]


def cameras(scan: Collection) -> list[Object]:
    return [obj for obj in scan.all_objects if obj.type == "CAMERA"]


def materials(scan: Collection) -> list[Material]:
    # The surfels come first, as they hold every basis in order.
    slots = [slot for obj in parts(scan, "surfels") + meshes(scan) for slot in obj.material_slots]
    return list(dict.fromkeys(slot.material for slot in slots if slot.material))


def active_basis(scan: Collection) -> Material | None:
    """The material of the list's highlighted row."""
    found, index = materials(scan), scan.flashscan.active_index
    return found[index] if 0 <= index < len(found) else None


def shows_surfels(scan: Collection) -> bool:
    return any(not obj.hide_viewport for obj in parts(scan, "surfels"))


def show_surfels(scan: Collection, surfels: bool) -> None:
    """Either the surfels or the meshes: they lie on the same surface."""
    for obj in parts(scan, "surfels"):
        obj.hide_viewport = obj.hide_render = not surfels
    for obj in meshes(scan):
        obj.hide_viewport = obj.hide_render = surfels

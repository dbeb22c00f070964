"""A scan is the collection that an imported result became. Its parts are looked up, so users may delete any."""

import math
from collections.abc import Iterator

import bpy
from bpy.types import Collection, LayerCollection, Material, Object

SCAN_VERSION = 4  # `editing/upgrading.py` knows the older formats.
# A custom property of objects: "root", "surfels", "flash" or "lamp". Of collections in a scan: "surfels" or "cameras".
PART = "flashscan_part"
# A custom property of extracted objects: their scan's `uid`. A pointer would make Append bring the whole scan.
SOURCE = "flashscan_source"
ASSET = "flashscan_asset"  # a custom property of what Make Asset made: its level of detail, from 0


def scan_layers(parent: LayerCollection, newest: float = SCAN_VERSION) -> Iterator[LayerCollection]:
    """The scans that are switched on in a view layer. Nothing may touch one of a newer format, so it is left out."""
    for layer in parent.children:
        if 0 < layer.collection.flashscan.version <= newest and not layer.exclude:
            yield layer
        yield from scan_layers(layer, newest)


def nearest_scan(context: bpy.types.Context) -> Collection | None:
    """The scan that the active object is in or was extracted from, else the last one, in whatever format."""
    found = [layer.collection for layer in scan_layers(context.view_layer.layer_collection, math.inf)]
    active = context.view_layer.objects.active
    kin = [obj for obj in (active, active and active.parent) if obj is not None]  # The box only hangs on its scan.
    owners = [scan for scan in found if any(scan.all_objects.get(obj.name) == obj for obj in kin)]
    sources = [scan for scan in found if active is not None and source_scan(active) == scan]
    return (owners or sources or found)[-1] if found else None


def source_scan(obj: Object) -> Collection | None:
    """The scan that an object was extracted from, if it still exists."""
    source = obj.get(SOURCE)
    if not isinstance(source, str):
        return source  # Up to format 3 it was the scan itself.
    return by_uid(source)


def by_uid(uid: str) -> Collection | None:
    return next((scan for scan in bpy.data.collections if uid and scan.flashscan.uid == uid), None)


def active_scan(context: bpy.types.Context) -> Collection | None:
    """The nearest scan, if this release can read it."""
    scan = nearest_scan(context)
    return scan if scan is not None and scan.flashscan.version <= SCAN_VERSION else None


def why_no_scan(context: bpy.types.Context) -> str | None:
    scan = nearest_scan(context)
    if scan is None:
        return "There is no scan"
    return refusal(scan) if scan.flashscan.version > SCAN_VERSION else None


def refusal(scan: Collection) -> str | None:
    """Why the scan must stay as it is."""
    if scan.flashscan.version > SCAN_VERSION:
        formats = f"format {scan.flashscan.version}, and this Flash Scan reads up to format {SCAN_VERSION}"
        return f"This scan has {formats}. Update Flash Scan"
    return "This scan is linked from another file. Edit it there" if scan.library or scan.override_library else None


def polled_scan(context: bpy.types.Context) -> Collection:
    """The active scan, where a `poll` has made sure of one."""
    scan = active_scan(context)
    assert scan is not None
    return scan


def parts(scan: Collection, part: str) -> list[Object]:
    return [obj for obj in scan.all_objects if obj.get(PART) == part]


def root(scan: Collection) -> Object | None:
    return next(iter(parts(scan, "root")), None)


def meshes(scan: Collection) -> list[Object]:
    return [obj for obj in scan.all_objects if obj.type == "MESH" and PART not in obj]


def cameras(scan: Collection) -> list[Object]:
    return [obj for obj in scan.all_objects if obj.type == "CAMERA"]


def materials(scan: Collection) -> list[Material]:
    """Those of the list, then any others that the user has put on the meshes."""
    entries = scan.flashscan.bases
    holders = meshes(scan) if entries else parts(scan, "surfels") + meshes(scan)  # The surfels hold all, in order.
    used = [slot.material for obj in holders for slot in obj.material_slots if slot.material]
    return list(dict.fromkeys([entry.material for entry in entries if entry.is_listed()] + used))


def active_basis(scan: Collection) -> Material | None:
    """The material of the list's highlighted row."""
    entries, index = scan.flashscan.bases, scan.flashscan.active_index
    return entries[index].material if 0 <= index < len(entries) and entries[index].is_listed() else None


def shows_surfels(scan: Collection) -> bool:
    return any(not obj.hide_viewport for obj in parts(scan, "surfels"))


def show_surfels(scan: Collection, surfels: bool) -> None:
    """Either the surfels or the meshes: they lie on the same surface. If one of them was deleted, the other shows."""
    surfels = bool(parts(scan, "surfels")) and (surfels or not meshes(scan))
    for obj in parts(scan, "surfels"):
        obj.hide_viewport = obj.hide_render = not surfels
    for obj in meshes(scan):
        obj.hide_viewport = obj.hide_render = surfels
    switch(scan, "surfels", surfels)


def shows_cameras(scan: Collection) -> bool:
    return any(not layer.exclude for layer in _layers(scan, "cameras"))


def show_cameras(scan: Collection, shown: bool) -> None:
    """The flash goes out with them, but is not lit with them."""
    switch(scan, "cameras", shown)
    if not shown:
        light_flash(scan, False)


def light_flash(scan: Collection, lit: bool) -> None:
    for flash in parts(scan, "flash"):
        flash.hide_viewport = flash.hide_render = not lit


def switch(scan: Collection, part: str, shown: bool) -> None:
    """Blender's FBX exporter takes hidden objects too, unless their collection is switched off."""
    for layer in _layers(scan, part):
        if layer.exclude == shown:
            layer.exclude = not shown


def _layers(scan: Collection, part: str) -> list[LayerCollection]:
    """Of the scan's collection for that part, wherever the scan is switched on."""
    tops = [view_layer.layer_collection for scene in bpy.data.scenes for view_layer in scene.view_layers]
    own = [layer for top in tops for layer in scan_layers(top) if layer.collection == scan]
    return [child for layer in own for child in layer.children if child.collection.get(PART) == part]

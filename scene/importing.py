"""A result folder becomes a scan: one collection with meshes, surfels, cameras and the flash."""

from __future__ import annotations

from pathlib import Path

import bpy
from bpy.types import Collection, Context, Material, Object

from ..engine.result import MODEL_FILE, REPORT_FILE, Result, read_cameras, read_report, read_result, read_surfels
from . import scans
from .cameras import new_camera, new_flash
from .materials import make_editable, new_material
from .meshes import import_model
from .surfels import new_surfels


def import_result(context: Context, folder: Path) -> Collection:
    # Whatever can be refused is read before the scene changes.
    result, surfels, photos = read_result(folder), read_surfels(folder), read_cameras(folder)
    warnings = read_report(folder).get("warnings") if (folder / REPORT_FILE).exists() else None
    objects = import_model(folder / MODEL_FILE) if (folder / MODEL_FILE).exists() else []

    scan = _new_collection(folder.name, context.scene.collection)
    cameras = [new_camera(photo, result) for photo in photos]
    objects.append(new_surfels(f"{scan.name} Surfels", surfels, _basis_materials(result, objects)))
    objects.append(new_flash(f"{scan.name} Flash", result, cameras[0] if cameras else None))
    for obj in objects:
        scan.objects.link(obj)
    camera_collection = _new_collection(f"{scan.name} Cameras", scan)
    for obj in cameras:
        camera_collection.objects.link(obj)
    scans.show_surfels(scan, not scans.meshes(scan))

    about = scan.flashscan
    about.version, about.folder, about.capture = scans.SCAN_VERSION, str(folder), result.capture
    if isinstance(warnings, list):
        about.warnings = "\n".join(" ".join(str(warning).split()) for warning in warnings)
    return scan


def _new_collection(name: str, parent: Collection) -> Collection:
    collection = bpy.data.collections.new(name)
    parent.children.link(collection)
    return collection


def _basis_materials(result: Result, objects: list[Object]) -> list[Material]:
    used = [slot.material for obj in objects for slot in obj.material_slots if slot.material]
    imported = {material.get("flashscan_basis"): material for material in used}
    materials = [imported.get(index) or new_material(basis) for index, basis in enumerate(result.bases)]
    for material, basis in zip(materials, result.bases, strict=True):
        make_editable(material, basis)
    return materials

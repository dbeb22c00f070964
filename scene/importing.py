"""A result folder becomes a scan: one collection with meshes, surfels, cameras and the flash."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import bpy
from bpy.types import ID, Collection, Context, Material, Object

from ..engine import result as formats
from ..engine.errors import InputError
from ..engine.result import MODEL_FILE, REPORT_FILE, Result, read_cameras, read_report, read_result, read_surfels
from . import bases, scans
from .cameras import new_camera, new_flash
from .glb import CURE
from .materials import BASIS_INDEX, make_editable, new_material, normal_image
from .meshes import import_model
from .surfels import new_surfels

_FILES = (formats.RESULT_FILE, formats.SURFELS_FILE, formats.CAMERAS_FILE, MODEL_FILE, REPORT_FILE, formats.SHEET_FILE)
_KINDS = ("collections", "objects", "meshes", "materials", "images", "node_groups", "cameras", "lights")
_MAX_CAMERAS, _MAX_BASES = 10_000, 256


def import_result(context: Context, folder: Path) -> Collection:
    """A failure leaves the scene as it was."""
    _refuse_links(folder)
    result, surfels, photos = read_result(folder), read_surfels(folder), read_cameras(folder)
    _refuse_excess(folder / formats.RESULT_FILE, len(result.bases), _MAX_BASES, "bases")
    _refuse_excess(folder / formats.CAMERAS_FILE, len(photos), _MAX_CAMERAS, "cameras")
    warnings = read_report(folder).get("warnings") if (folder / REPORT_FILE).exists() else None
    result = replace(result, bases=[replace(basis, name=_printable(basis.name)) for basis in result.bases])

    with _undone_on_failure(context):
        objects = import_model(folder / MODEL_FILE) if (folder / MODEL_FILE).exists() else []
        scan = _new_collection(_printable(folder.name), context.scene.collection)
        cameras = [_camera(folder, photo, result) for photo in photos]
        objects.append(new_surfels(f"{scan.name} Surfels", surfels, _basis_materials(result, objects)))
        objects.append(new_flash(f"{scan.name} Flash", result, cameras[0] if cameras else None))
        for obj in objects:
            scan.objects.link(obj)
        camera_collection = _new_collection(f"{scan.name} Cameras", scan)
        for obj in cameras:
            camera_collection.objects.link(obj)
        scans.show_surfels(scan, not scans.meshes(scan))
        bases.start_list(scan)

        about = scan.flashscan
        about.folder, about.capture = str(folder), _printable(result.capture)
        if isinstance(warnings, list):
            about.warnings = "\n".join(_printable(" ".join(str(warning).split())) for warning in warnings[:100])
    return scan


def _refuse_links(folder: Path) -> None:
    """A link could bring any file of the user's into a .blend file that they then share, and a pipe never ends."""
    for path in (folder / name for name in _FILES):
        if path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
            raise InputError(path, "is a link to a place outside the result folder", "Put the file itself there.")
        if os.path.lexists(path) and not path.is_file():
            raise InputError(path, "is not an ordinary file", CURE)


def _refuse_excess(path: Path, count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(path, f"has {count} {things}, and at most {most} can be imported", CURE)


def _printable(text: str) -> str:
    """JSON can hold characters that Blender's strings cannot."""
    return re.sub("[\0-\x1f\ud800-\udfff]", "?", text[:2000])


def _camera(folder: Path, photo: formats.PhotoCamera, result: Result) -> Object:
    try:
        return new_camera(photo, result)
    except (ValueError, ArithmeticError) as error:
        raise InputError(folder / formats.CAMERAS_FILE, f"is damaged ({error})", CURE) from error


@contextmanager
def _undone_on_failure(context: Context) -> Iterator[None]:
    def present() -> set[ID]:
        return {data for kind in _KINDS for data in getattr(bpy.data, kind)}

    objects = context.view_layer.objects
    before, selected, active = present(), list(objects.selected), objects.active
    try:
        yield
    except BaseException:
        bpy.data.batch_remove(present() - before)
        for obj in selected:  # The glTF importer changes the selection.
            obj.select_set(True)
        objects.active = active
        raise


def _new_collection(name: str, parent: Collection) -> Collection:
    collection = bpy.data.collections.new(name)
    parent.children.link(collection)
    return collection


def _basis_materials(result: Result, objects: list[Object]) -> list[Material]:
    used = [slot.material for obj in objects for slot in obj.material_slots if slot.material]
    imported = {material.get(BASIS_INDEX): material for material in used}
    normals = normal_image(used)
    materials = [imported.get(index) or new_material(basis, normals) for index, basis in enumerate(result.bases)]
    for index, (material, basis) in enumerate(zip(materials, result.bases, strict=True)):
        material[BASIS_INDEX] = index
        make_editable(material, basis)
    return materials

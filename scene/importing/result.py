"""A result folder becomes a scan: one collection with a root, meshes, surfels, cameras and the flash."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import bpy
from bpy.types import ID, Collection, Context

from ...engine.formats import result as stored
from ...engine.formats.errors import InputError
from ...engine.formats.naming import capture_name
from .. import scans
from ..asset.texture_files import give_file
from ..blender.names import give_name, is_numbered, plain_name
from ..blender.objects import datablocks, new_collection
from ..editing import upgrading
from ..materials.principled import normal_image
from ..parts.cameras import belong_to, new_camera, new_flash
from ..parts.surfels import new_surfels
from .materials import basis_materials
from .meshes import import_model


def import_result(context: Context, folder: Path, name: str = "") -> Collection:
    """In the result's coordinates, and by default named after its capture. A failure leaves the scene as it was."""
    result, surfels, photos = stored.read_result(folder), stored.read_surfels(folder), stored.read_cameras(folder)
    report = stored.read_report(folder) if (folder / stored.REPORT_FILE).exists() else {}
    result = replace(result, bases=[replace(basis, name=_printable(basis.name)) for basis in result.bases])
    name = name or _printable(capture_name(result.capture) or folder.name)

    with _undone_on_failure(context) as before:
        objects = import_model(folder / stored.MODEL_FILE) if (folder / stored.MODEL_FILE).exists() else []
        scan = new_collection("Scan", context.scene.collection, objects)
        give_name(scan, f"{name} Early" if "stopped_at" in report else name)  # Resuming brings a second scan.
        cameras = [new_camera(replace(photo, file_path=_printable(photo.file_path)), result) for photo in photos]
        cloud = new_surfels(f"{scan.name} Surfels", surfels, basis_materials(result.bases, objects))
        for obj in (*cameras, cloud, new_flash(f"{scan.name} Flash", result, cameras[0] if cameras else None)):
            scan.objects.link(obj)
        scans.show_surfels(scan, False)
        upgrading.finish_import(scan)
        scans.show_cameras(scan, False)
        _name_parts(scan, datablocks() - before)
        if (normals := normal_image(scans.materials(scan))) and normals.packed_file:
            give_file(normals)  # FBX and OBJ can follow no other map of a scan.

        about, warnings = scan.flashscan, report.get("warnings")
        about.folder, about.capture = str(folder), _printable(result.capture)
        if isinstance(verdict := report.get("verdict"), dict):
            about.verdict = _printable(str(verdict.get("text", ""))[:2000])
        if isinstance(warnings, list):
            about.warnings = "\n".join(_printable(" ".join(str(warning).split())) for warning in warnings[:100])
    return scan


def check_source(scan: Collection, folder: Path) -> None:
    """Refuses another run's folder, whose photos, report and fit would not be this scan's."""
    stored.read_result(folder)
    if not belong_to(scans.cameras(scan), stored.read_cameras(folder)):
        raise InputError(folder, f"is not the result that {scan.name} came from", "Choose that one, or import this.")


def _name_parts(scan: Collection, made: set[ID]) -> None:
    """The engine calls a mesh "Gold metal object", as it would in any other scan."""
    for obj in scans.meshes(scan):
        name = re.sub(r"(.*) object( \d+)?$", lambda found: f"{scan.name} {found[1]}{found[2] or ''}", plain_name(obj))
        give_name(obj, name, scan.name)
        give_name(obj.data, obj.name)
    for data in sorted(filter(is_numbered, made), key=lambda data: data.name):
        give_name(data, plain_name(data), scan.name)


def _printable(text: str) -> str:
    """JSON can hold characters that Blender's strings cannot."""
    return re.sub("[\0-\x1f\ud800-\udfff]", "?", text[:2000])


@contextmanager
def _undone_on_failure(context: Context) -> Iterator[set[ID]]:
    """Gives the data that was there before."""
    objects = context.view_layer.objects
    before, selected, active = datablocks(), list(objects.selected), objects.active
    try:
        yield before
    except BaseException:
        bpy.data.batch_remove(datablocks() - before)
        for obj in selected:  # The glTF importer changes the selection.
            obj.select_set(True)
        objects.active = active
        raise

"""A result folder becomes a scan: one collection with meshes, surfels, cameras and the flash."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import bpy
from bpy.types import Collection, Context

from ...engine.formats import result as stored
from .. import scans
from ..blender.objects import datablocks, new_collection
from ..editing import upgrading
from ..parts.cameras import new_camera, new_flash
from ..parts.surfels import new_surfels
from .materials import basis_materials
from .meshes import import_model


def import_result(context: Context, folder: Path) -> Collection:
    """A failure leaves the scene as it was."""
    result, surfels, photos = stored.read_result(folder), stored.read_surfels(folder), stored.read_cameras(folder)
    warnings = stored.read_report(folder).get("warnings") if (folder / stored.REPORT_FILE).exists() else None
    result = replace(result, bases=[replace(basis, name=_printable(basis.name)) for basis in result.bases])

    with _undone_on_failure(context):
        objects = import_model(folder / stored.MODEL_FILE) if (folder / stored.MODEL_FILE).exists() else []
        scan = new_collection(_printable(folder.name), context.scene.collection, objects)
        cameras = [new_camera(replace(photo, file_path=_printable(photo.file_path)), result) for photo in photos]
        scan.objects.link(new_surfels(f"{scan.name} Surfels", surfels, basis_materials(result.bases, objects)))
        scan.objects.link(new_flash(f"{scan.name} Flash", result, cameras[0] if cameras else None))
        new_collection(f"{scan.name} Cameras", scan, cameras)
        scans.show_surfels(scan, False)
        upgrading.finish_import(scan)

        about = scan.flashscan
        about.folder, about.capture = str(folder), _printable(result.capture)
        if isinstance(warnings, list):
            about.warnings = "\n".join(_printable(" ".join(str(warning).split())) for warning in warnings[:100])
    return scan


def _printable(text: str) -> str:
    """JSON can hold characters that Blender's strings cannot."""
    return re.sub("[\0-\x1f\ud800-\udfff]", "?", text[:2000])


@contextmanager
def _undone_on_failure(context: Context) -> Iterator[None]:
    objects = context.view_layer.objects
    before, selected, active = datablocks(), list(objects.selected), objects.active
    try:
        yield
    except BaseException:
        bpy.data.batch_remove(datablocks() - before)
        for obj in selected:  # The glTF importer changes the selection.
            obj.select_set(True)
        objects.active = active
        raise

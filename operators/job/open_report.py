from pathlib import Path

import bpy
from bpy.types import Context

from ...engine.formats.errors import InputError
from ...engine.formats.result import SHEET_FILE
from ...scene import scans
from ..base import Verb
from .windows import show_image


class OpenReport(Verb):
    bl_idname = "flashscan.open_report"
    bl_label = "Open Report"
    bl_description = "Show the sheet that compares a photo with the result, in a new window"
    requires = (scans.why_no_scan,)

    def run(self, context: Context) -> None:
        path = Path(scans.polled_scan(context).flashscan.folder, SHEET_FILE)
        if not path.is_file():
            raise InputError(path, "does not exist", "If the result folder has moved, open the sheet from there.")
        image = bpy.data.images.load(str(path), check_existing=True)
        image.reload()  # Resuming a run replaces its sheet.
        show_image(context, image)

"""Blender's own editors in a new window, as a system may have no program for a text or a picture."""

from pathlib import Path

import bpy
from bpy.types import Area, Context, Image, Text, Window

from ...engine.formats.errors import InputError
from ...engine.formats.result import SHEET_FILE
from ...scene import scans
from ..base import Verb

_LINES_IN_VIEW = 25


def show_text(context: Context, text: Text) -> None:
    """Scrolled to its end."""
    _, area = _new_window(context, "TEXT_EDITOR")
    editor = area.spaces.active
    text.cursor_set(len(text.lines) - 1)
    editor.text, editor.show_word_wrap, editor.show_syntax_highlight = text, True, False
    editor.top = max(0, len(text.lines) - _LINES_IN_VIEW)


def show_image(context: Context, image: Image) -> None:
    window, area = _new_window(context, "IMAGE_EDITOR")
    area.spaces.active.image = image
    region = next(region for region in area.regions if region.type == "WINDOW")
    with context.temp_override(window=window, area=area, region=region):
        bpy.ops.image.view_all(fit_view=True)


def _new_window(context: Context, editor: str) -> tuple[Window, Area]:
    bpy.ops.wm.window_new()
    window = context.window_manager.windows[-1]
    area = window.screen.areas[0]
    area.type = editor
    return window, area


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

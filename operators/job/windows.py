"""Blender's own editors in a new window, as a system may have no program for a text or a picture."""

import bpy
from bpy.types import Area, Context, Image, Text, Window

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

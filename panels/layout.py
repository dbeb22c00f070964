"""What the panels share. Blender's labels do not wrap, so paragraphs are broken into lines here."""

import re
from collections.abc import Callable
from dataclasses import fields

import blf
from bpy.types import Context, UILayout

from ..engine.formats.settings import Settings, flag

_MARGINS = 74  # pixels that the tabs, the panel and a box take from the sidebar
_ICON = 22
MAX_LINES = 30


class Sidebar:
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "Flash Scan"


def paragraph(layout: UILayout, context: Context, text: str, icon: str = "NONE") -> None:
    scale = context.preferences.system.ui_scale or 1.0
    blf.size(0, context.preferences.ui_styles[0].widget.points * scale)
    room = context.region.width - (_MARGINS + _ICON * (icon != "NONE")) * scale
    lines = wrap(in_panel_words(text[:2000]), lambda line: blf.dimensions(0, line)[0] <= room)
    if len(lines) > MAX_LINES:  # The cure comes last.
        lines[3 : 4 - MAX_LINES] = ["…"]
    column = layout.column(align=True)
    column.scale_y = 0.8
    for index, line in enumerate(lines):
        column.label(text=line, icon="BLANK1" if index and icon != "NONE" else icon, translate=False)


def in_panel_words(text: str) -> str:
    """The engine's messages name options of the command line."""
    words = {flag(setting.name): setting.metadata["label"] for setting in fields(Settings)}
    words["--overwrite"] = "Reconstruct"
    return re.sub(r"(?<![\w/\\])--[a-z-]+", lambda option: words.get(option[0], option[0]), text)


def wrap(text: str, fits: Callable[[str], bool]) -> list[str]:
    """Break at spaces, and inside words that are too long for a line, such as paths."""
    lines = []
    for given in text.splitlines():
        line = ""
        for word in given.split():
            if line and fits(f"{line} {word}"):
                line += f" {word}"
                continue
            if line:
                lines.append(line)
            line = ""
            for letter in word:
                if line and not fits(line + letter):
                    cut = max(line.rfind("/"), line.rfind("\\")) + 1 or len(line)
                    lines.append(line[:cut])
                    line = line[cut:]
                line += letter
        if line:
            lines.append(line)
    return lines


def warnings(layout: UILayout, context: Context, name: str, texts: list[str], folded: bool = False) -> None:
    """A section that can be folded away; `name` keeps its state."""
    if not texts:
        return
    header, body = layout.panel(name, default_closed=folded or len(texts) > 2)
    header.label(text=f"{len(texts)} Warning{'s' * (len(texts) > 1)}", icon="ERROR")
    for text in texts if body else ():
        paragraph(body.box(), context, text)


def notes(layout: UILayout, context: Context, name: str, texts: list[str]) -> None:
    """Like `warnings`, but folded away at first: they ask for nothing."""
    if texts:
        header, body = layout.panel(name, default_closed=True)
        header.label(text=f"{len(texts)} Note{'s' * (len(texts) > 1)}", icon="INFO")
        for text in texts if body else ():
            paragraph(body.box(), context, text)


def big_button(layout: UILayout, operator: str, scale: float = 1.5, **look: str) -> None:
    row = layout.row()
    row.scale_y = scale
    row.operator(operator, **look)

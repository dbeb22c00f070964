"""The manual's page on shooting, as a web page. Neither a browser nor Blender's Python reads Markdown."""

import html
import re
from pathlib import Path

from .environment import ADDON_FOLDER

_SOURCE = ADDON_FOLDER / "docs" / "shooting.md"
_STYLE = (
    "body{font:17px/1.5 sans-serif;max-width:46em;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "td,th{padding:.4em;text-align:left;vertical-align:top;border-bottom:1px solid #ccc}"
)


def write_guide(folder: Path) -> Path:
    blocks = html.escape(_SOURCE.read_text(encoding="utf-8")).strip().split("\n\n")
    head = f'<!DOCTYPE html><meta charset="utf-8"><title>Flash Scan</title><style>{_STYLE}</style>'
    page = folder / "shooting.html"
    page.write_text("\n".join([head, *(_inline(_block(block)) for block in blocks)]), encoding="utf-8")
    return page


def _block(text: str) -> str:
    """Only the kinds that this page has."""
    if heading := re.match(r"(#+) (.*)", text):
        return f"<h{len(heading[1])}>{heading[2]}</h{len(heading[1])}>"
    if text.startswith("- "):
        return "<ul>" + "".join(f"<li>{item}</li>" for item in text[2:].split("\n- ")) + "</ul>"
    if text.startswith("|"):
        header, _, *rows = (line.strip("|").split("|") for line in text.splitlines())
        lines = ["<th>".join(["<tr>", *header]), *("<td>".join(["<tr>", *row]) for row in rows)]
        return f"<table>{''.join(lines)}</table>"
    return f"<p>{text}</p>"


def _inline(text: str) -> str:
    text = re.sub(
        r"!\[(.*?)\]\((.*?)\)", lambda m: f'<img alt="{m[1]}" src="{(_SOURCE.parent / m[2]).as_uri()}">', text
    )
    text = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", text)  # The other pages do not come with the add-on.
    return re.sub(r"`(.*?)`", r"<code>\1</code>", re.sub(r"\*\*(.*?)\*\*", r"<b>\1</b>", text))

"""Text as editors and Windows tools save it."""

from __future__ import annotations

import codecs
import json
from pathlib import Path
from typing import Any

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, errors: str = "strict") -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # UTF-16 without a mark: our formats all start in ASCII
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding, errors)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path and its permissions.") from error


def read_text(path: Path) -> str:
    """Bytes of an unknown code page become U+FFFD: they only matter in photo names, which are matched around them."""
    return decode_text(read_bytes(path), "replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg})"
        raise InputError(path, cause, "Correct that place or export the file again.") from error
    if not isinstance(content, dict):
        raise InputError(path, "does not hold a JSON object", "Export the cameras again.")
    return content

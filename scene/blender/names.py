"""Naming data without Blender's ".001"."""

import itertools
import re

from bpy.types import ID

_ROOM = 58  # bytes; Blender 4 allows 63


def give_name(data: ID, wanted: str, owner: str = "") -> None:
    """If that is taken, "Gold (vase)" with an `owner`, and then "Gold 2"."""
    stem = _shortened(f"{_shortened(wanted, 36)} ({_shortened(owner, 19)})" if owner else wanted, _ROOM)
    for name in itertools.chain([_shortened(wanted, _ROOM), stem], (f"{stem} {n}" for n in itertools.count(2))):
        data.name = name
        if data.name == name or not is_numbered(data):
            return


def is_numbered(data: ID) -> bool:
    return plain_name(data) != data.name


def plain_name(data: ID) -> str:
    return re.sub(r"\.\d{3,}$", "", data.name)


def _shortened(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")

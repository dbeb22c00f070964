"""What the artist has corrected before the fit. docs/result-folder.md describes the file. Needs only numpy."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, Limits
from .files import read_json

CORRECTIONS_FILE = "corrections.json"
_VERSION_KEY, _VERSION = "flashscan_corrections", 1
_CURE = "Mend it, or remove it to go on without corrections."
_LARGEST = 1e30  # fits float32


@dataclass(frozen=True)
class Click:
    """Made either `at` a spot of a `photo`, or on a `point`."""

    subject: bool
    photo: str = ""  # its path inside the capture
    at: tuple[float, ...] = ()  # shares of the width and the height, from the top left of the review's picture
    point: tuple[float, ...] = ()  # in the result's coordinates


@dataclass(frozen=True)
class Box:
    """In the result's coordinates."""

    center: tuple[float, ...]
    size: tuple[float, ...]  # its whole edges
    rotation: tuple[float, ...] = (0.0, 0.0, 0.0)  # degrees about X, then Y, then Z, as Blender shows them

    @property
    def axes(self) -> np.ndarray:
        """[3, 3], the direction of each edge in a column."""
        axes = np.eye(3)
        for axis, angle in enumerate(np.radians(self.rotation)):
            turn, (first, second) = np.eye(3), ((axis + 1) % 3, (axis + 2) % 3)
            turn[first, first] = turn[second, second] = math.cos(angle)
            turn[second, first], turn[first, second] = math.sin(angle), -math.sin(angle)
            axes = turn @ axes
        return axes

    def holds(self, points: np.ndarray) -> np.ndarray:
        """[...] bool, of points [..., 3]."""
        return (np.abs((points - self.center) @ self.axes) <= np.divide(self.size, 2)).all(-1)


@dataclass(frozen=True)
class Corrections:
    clicks: tuple[Click, ...] = ()  # in order; each works on what those before it have left
    left_out: tuple[str, ...] = ()  # photos
    box: Box | None = None

    @property
    def change_masks(self) -> bool:
        return bool(self.clicks or self.box)

    def as_json(self) -> dict[str, Any]:
        clicks = [{key: value for key, value in vars(click).items() if value not in ("", ())} for click in self.clicks]
        return {_VERSION_KEY: _VERSION, "clicks": clicks, "left_out": self.left_out, "box": self.box and vars(self.box)}


NO_CORRECTIONS = Corrections()


def corrections_bytes(corrections: Corrections) -> bytes:
    """With each click on a line of its own, for people to edit."""
    parts = {key: json.dumps(value, allow_nan=False) for key, value in corrections.as_json().items()}
    parts["clicks"] = "[" + ",".join(f"\n  {json.dumps(click)}" for click in corrections.as_json()["clicks"]) + "\n ]"
    return ("{\n" + ",\n".join(f' "{key}": {text}' for key, text in parts.items()) + "\n}\n").encode()


def kept_corrections(folder: Path) -> Corrections:
    """Those of a result folder, which need not have any."""
    path = folder / CORRECTIONS_FILE
    return read_corrections(path) if os.path.lexists(path) else NO_CORRECTIONS


def read_corrections(path: Path) -> Corrections:
    return parse_corrections(read_json(path, _CURE), path)


def parse_corrections(data: Any, path: Path) -> Corrections:
    """Strict, as people write these: a misspelt key must not pass for a correction that was followed."""
    version = data.get(_VERSION_KEY) if isinstance(data, dict) else None
    if not isinstance(version, int | float) or not version >= 1:
        raise InputError(path, "is not a file of corrections", f'Such a file begins with "{_VERSION_KEY}": {_VERSION}.')
    if version > _VERSION:
        cause = f"has format {version}, and this Flash Scan reads up to format {_VERSION}"
        raise InputError(path, cause, "Update Flash Scan.")
    try:
        _check_keys(data, "the file", {_VERSION_KEY}, {"clicks", "left_out", "box"})
        clicks, left_out = (_list(data.get(key), key) for key in ("clicks", "left_out"))
        Limits.CLICKS.check(path, len(clicks))
        return Corrections(
            tuple(_click(entry, f"click {number}") for number, entry in enumerate(clicks, 1)),
            tuple(dict.fromkeys(_name(entry, "left_out") for entry in left_out)),
            None if data.get("box") is None else _box(data["box"]),
        )
    except ValueError as error:
        raise InputError(path, str(error), _CURE) from error


def _click(entry: Any, where: str) -> Click:
    in_space = isinstance(entry, dict) and "point" in entry
    _check_keys(entry, where, {"subject", "point"} if in_space else {"subject", "photo", "at"})
    if not isinstance(entry["subject"], bool):
        raise ValueError(f'"subject" of {where} is neither true nor false')
    if in_space:
        return Click(entry["subject"], point=_numbers(entry["point"], 3, f'"point" of {where}'))
    at = _numbers(entry["at"], 2, f'"at" of {where}')
    if not all(0 <= share <= 1 for share in at):
        raise ValueError(f'"at" of {where} is not two shares of the photo\'s width and height, from 0 to 1')
    return Click(entry["subject"], _name(entry["photo"], where), at)


def _box(entry: Any) -> Box:
    _check_keys(entry, "the box", {"center", "size"}, {"rotation"})
    box = Box(**{key: _numbers(value, 3, f'"{key}" of the box') for key, value in entry.items()})
    if min(box.size) <= 0:
        raise ValueError('the box is flat: each number of its "size" must be above 0')
    return box


def _check_keys(entry: Any, where: str, needed: set[str], optional: set[str] | None = None) -> None:
    if not isinstance(entry, dict):
        raise ValueError(f"{where} is not an object in braces")
    known = needed | (optional or set())
    if unknown := sorted(entry.keys() - known):
        raise ValueError(f"{where} has the key {unknown[0][:40]!a}, which is none of {', '.join(sorted(known))}")
    if missing := sorted(needed - entry.keys()):
        raise ValueError(f'{where} lacks "{missing[0]}"')


def _list(value: Any, key: str) -> list[Any]:
    if not isinstance(value, list | None):
        raise ValueError(f'"{key}" is not a list in brackets')
    return value or []


def _name(value: Any, where: str) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"{where} has {value!a:.40} in place of a photo's name")
    return value


def _numbers(value: Any, count: int, where: str) -> tuple[float, ...]:
    sound = isinstance(value, list) and all(type(part) in (int, float) and abs(part) < _LARGEST for part in value)
    if not sound or len(value) != count:
        raise ValueError(f"{where} is not a list of {count} numbers")
    return tuple(map(float, value))

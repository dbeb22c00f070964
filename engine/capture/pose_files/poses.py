"""What every pose format is read into."""

import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...formats.errors import InputError
from .lens import Lens

_LARGEST = 1e12  # above any size or coordinate, and far from overflowing


@dataclass(eq=False)
class Pose:
    name: str  # the photo, as the file spells it
    lens: Lens | Callable[[int, int], Lens]  # a function of the photo's size where the file gives none
    world_to_camera: np.ndarray  # [4, 4], rigid, in the axes of `Camera`
    mask: str | None = None

    def lens_for(self, size: tuple[int, int]) -> Lens:
        return self.lens.resized(*size) if isinstance(self.lens, Lens) else self.lens(*size)


@dataclass(eq=False)
class PoseFile:
    path: Path
    poses: list[Pose]
    read_points: Callable[[], np.ndarray] | None = None  # [P, 3]; slow, so only the chosen file's are read
    light_position: np.ndarray | None = None  # [3]
    flash_watts: float | None = None
    warnings: list[str] = field(default_factory=list)

    def points(self) -> np.ndarray | None:
        """[P, 3], or None if there are none. Raises `InputError`."""
        points = np.zeros((0, 3)) if self.read_points is None else self.read_points().reshape(-1, 3)
        points = points[(np.abs(points) < _LARGEST).all(axis=1)]
        return points if len(points) else None


@contextmanager
def explained(path: Path, cure: str, place: str = "") -> Iterator[Path]:
    """Readers raise ValueError with the cause; this adds the file and the cure."""
    try:
        yield path
    except struct.error as error:
        raise InputError(path, "is cut short or damaged", cure) from error
    except ValueError as error:
        raise InputError(path, f"{place}{error}", cure) from error


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Raises ValueError with a cause that a reader can put in its message."""
    if value is None:
        raise ValueError(f"{name} is missing")
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result) or (positive and result < 1 / _LARGEST):
        raise ValueError(f"{name} is {value!r:.40}, not a {'positive ' if positive else ''}number")
    if abs(result) > _LARGEST:
        raise ValueError(f"{name} is {result:g}, which is far too large")
    return result


def pixels(value: Any, name: str) -> int:
    return max(1, round(number(value, name, positive=True)))


def numbers(values: Any, name: str, *counts: int) -> np.ndarray:
    """A flat array of one of these lengths, from a list, a list of rows, or text."""
    if values is None:
        raise ValueError(f"{name} is missing")
    words = values.split(maxsplit=max(counts)) if isinstance(values, str) else values
    rows = words if isinstance(words, list) else [words]
    flat = [value for row in rows for value in (row if isinstance(row, list) else [row])]
    if len(flat) not in counts:
        raise ValueError(f"{name} does not hold {counts[0]} numbers")
    return np.array([number(value, f"a value of {name}") for value in flat])


def rigid_inverse(camera_to_world: np.ndarray, name: str) -> np.ndarray:
    """World-to-camera [4, 4] from [3 or 4, 4], dropping the scale that scaled scenes leave in their cameras."""
    axes = camera_to_world[:3, :3]
    lengths = np.linalg.norm(axes, axis=0)
    if lengths.min() == 0 or np.linalg.det(axes / lengths) <= 0:
        raise ValueError(f"{name} is singular or mirrored")
    left, stretch, right = np.linalg.svd(axes / lengths)
    if stretch[0] > 1.05 * stretch[2]:
        raise ValueError(f"{name} is not a rotation and a position")
    pose = np.eye(4)
    pose[:3, :3] = (left @ right).T
    pose[:3, 3] = -pose[:3, :3] @ camera_to_world[:3, 3]
    return pose

"""What every pose format is read into."""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...formats.errors import InputError, LimitError, Limits
from ...geometry.turntable import Axis
from .lens import Lens

_LARGEST = 1e12  # above any size or coordinate, and far from overflowing


class NoPoses(InputError):
    """A pose file that holds none, as a failed export or an unfinished project leaves it. The poses can be solved."""


@dataclass(eq=False)
class Pose:
    name: str  # the photo, as the file spells it
    lens: Lens | Callable[[int, int], Lens]  # a function of the photo's size where the file gives none
    world_to_camera: np.ndarray  # [4, 4], rigid, in the axes of `Camera`
    mask: str | None = None
    axis: Axis | None = None  # of the turntable, if the angle about it is only a guess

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
    notes: list[str] = field(default_factory=list)  # for the log; the user need not act on them
    geocentric: bool = False  # the origin is the Earth's centre
    subject_moves: bool = False  # the poses follow a subject that turned, was flipped or moved, and not its background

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


def read_each(folder: Path, files: Sequence[Path], read: Callable[[Path], Pose | None], cure: str) -> PoseFile:
    """For the formats that have a file for each photo. A few broken ones cost only their own poses."""
    Limits.PHOTOS.check(folder, len(files))
    result, faults = PoseFile(folder, []), []
    for file in files:
        try:
            with explained(file, cure):
                result.poses += filter(None, [read(file)])
        except LimitError:
            raise
        except InputError as error:
            faults.append(error)
    if len(faults) >= len(result.poses):
        raise faults[0] if faults else NoPoses(files[0], "holds no pose, nor do the files beside it", cure)
    if faults:
        result.warnings.append(f"{len(faults)} of the cameras cannot be used, such as {faults[0]}")
    return result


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


def pinhole(matrix: np.ndarray, width: int, height: int) -> Lens:
    """Of an intrinsic matrix [3 or 4, 3 or 4] in the pixels of a picture of this size."""
    fx, fy = (number(float(matrix[axis, axis]), "the focal length", positive=True) for axis in (0, 1))
    return Lens(width, height, fx, fy, float(matrix[0, 2]), float(matrix[1, 2]))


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

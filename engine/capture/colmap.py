"""COLMAP models, text or binary."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from ..errors import InputError
from .lens import Lens
from .poses import Pose, PoseFile, number, numbers, pixels
from .text import read_bytes, read_text

_CURE = "Export the model from COLMAP again, or remove the folder to have the poses solved."


@dataclass(frozen=True)
class _Distortion:
    """COLMAP's own projection, so that every one of its camera models means here what it means there."""

    model: str
    params: tuple[float, ...]

    def __call__(self, rays: np.ndarray) -> np.ndarray:
        camera = pycolmap.Camera(model=self.model, width=1, height=1, params=list(self.params))
        image = camera.img_from_cam(np.column_stack([rays, np.ones(len(rays))]))
        centre = [camera.principal_point_x, camera.principal_point_y]
        return (image - centre) / [camera.focal_length_x, camera.focal_length_y]


def read_colmap(folder: Path) -> PoseFile:
    """Read here because pycolmap's reader takes no UTF-16, needs every file, and can exhaust memory on a cut one.

    The images file holds each photo's whole pose, so the rig and frame files are not needed.
    """
    binary = (folder / "cameras.bin").is_file() and (folder / "images.bin").is_file()
    suffix = ".bin" if binary else ".txt"
    with _explained(folder / f"cameras{suffix}") as path:
        lenses = _binary_lenses(path) if binary else _text_lenses(path)
    with _explained(folder / f"images{suffix}") as path:
        result = PoseFile(folder, list(_binary_poses(path, lenses) if binary else _text_poses(path, lenses)))
    try:
        with _explained(folder / f"points3D{suffix}") as path:
            points = np.array(list(_binary_points(path) if binary else _text_points(path)))
        result.points = points if len(points) else None
    except InputError:
        result.warnings.append(f"points3D{suffix} is missing or damaged. The fit goes on without sparse points.")
    return result


def from_reconstruction(model: pycolmap.Reconstruction, path: Path) -> PoseFile:
    try:
        lenses = {index: _lens(camera) for index, camera in model.cameras.items()}
    except ValueError as error:
        raise InputError(path, str(error), _CURE) from error
    poses = [
        Pose(image.name, lenses[image.camera_id], np.vstack([image.cam_from_world().matrix(), [0, 0, 0, 1]]))
        for image in model.images.values()
        if image.has_pose
    ]
    points = np.array([model.points3D[index].xyz for index in sorted(model.points3D)])
    return PoseFile(path, poses, points if len(points) else None)


def _lens(camera: pycolmap.Camera) -> Lens:
    model = camera.model.name
    if model == "EQUIRECTANGULAR":
        raise ValueError("its cameras are 360° panoramas, which cannot be used")
    if not camera.verify_params():
        raise ValueError(f"{len(camera.params)} parameters do not fit the camera model {model}")
    return Lens(
        camera.width,
        camera.height,
        number(camera.focal_length_x, "the focal length", positive=True),
        number(camera.focal_length_y, "the focal length", positive=True),
        camera.principal_point_x,
        camera.principal_point_y,
        None if model.endswith("PINHOLE") else _Distortion(model, tuple(camera.params)),
    )


@contextmanager
def _explained(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (struct.error, OverflowError) as error:
        raise InputError(path, "is cut short or damaged", _CURE) from error
    except ValueError as error:
        raise InputError(path, str(error), _CURE) from error


def _pose(name: str, values: np.ndarray, camera: int, lenses: dict[int, Lens]) -> Pose:
    """`values` are qw, qx, qy, qz, tx, ty, tz."""
    length = np.linalg.norm(values[:4])
    if camera not in lenses:
        raise ValueError(f"{name} uses camera {camera}, which the cameras file lacks")
    if not (np.isfinite(values).all() and abs(length - 1) < 0.05):
        raise ValueError(f"the pose of {name} is not a rotation and a position")
    pose = np.eye(4)
    pose[:3, :3] = pycolmap.Rotation3d(values[[1, 2, 3, 0]] / length).matrix()
    pose[:3, 3] = values[4:]
    return Pose(name.replace("\\", "/"), lenses[camera], pose)


class _Records:
    """A binary file: a count, then that many records."""

    def __init__(self, path: Path) -> None:
        self.data, self.offset = read_bytes(path), 0

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.take("<Q")[0]))

    def take(self, layout: str) -> tuple:
        values = struct.unpack_from(layout, self.data, self.offset)
        self.offset += struct.calcsize(layout)
        return values

    def name(self) -> str:
        return self.take(f"{self.data.find(0, self.offset) - self.offset}sx")[0].decode(errors="replace")

    def skip_list(self, item_size: int) -> None:
        self.take(f"{self.take('<Q')[0] * item_size}x")


def _binary_lenses(path: Path) -> dict[int, Lens]:
    models = {int(model): name for name, model in pycolmap.CameraModelId.__members__.items() if int(model) >= 0}
    records, lenses = _Records(path), {}
    for _ in records:
        index, model, width, height = records.take("<IiQQ")
        if model not in models:
            raise ValueError(f"camera model {model} is unknown")
        camera = pycolmap.Camera.create_from_model_name(index, models[model], 1.0, pixels(width, "the width"), height)
        camera.params = records.take(f"<{len(camera.params)}d")
        lenses[index] = _lens(camera)
    return lenses


def _binary_poses(path: Path, lenses: dict[int, Lens]) -> Iterator[Pose]:
    records = _Records(path)
    for _ in records:
        _, *values, camera = records.take("<I7dI")
        yield _pose(records.name(), np.array(values), camera, lenses)
        records.skip_list(24)


def _binary_points(path: Path) -> Iterator[tuple[float, ...]]:
    records = _Records(path)
    for _ in records:
        yield records.take("<8x3d11x")
        records.skip_list(8)


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line of data, with words for its place."""
    for index, line in enumerate(read_text(path).split("\n")):
        if line.strip() and not line.lstrip().startswith("#"):
            yield f"line {index + 1}", line.strip()


def _text_lenses(path: Path) -> dict[int, Lens]:
    lenses = {}
    for place, line in _lines(path):
        words = line.split()
        if len(words) < 5 or words[1].upper() not in pycolmap.CameraModelId.__members__.keys() - {"INVALID"}:
            raise ValueError(f"{place} is not a camera of a known model")
        camera = pycolmap.Camera(
            model=words[1].upper(),
            width=pixels(words[2], f"the width in {place}"),
            height=pixels(words[3], f"the height in {place}"),
            params=numbers(words[4:], place, len(words) - 4),
        )
        lenses[int(number(words[0], f"the camera's number in {place}"))] = _lens(camera)
    return lenses


def _text_poses(path: Path, lenses: dict[int, Lens]) -> Iterator[Pose]:
    after_pose = False
    for place, line in _lines(path):
        # A pose may be followed by a line of (x, y, point) triples; converters leave it empty or out.
        if after_pose and _are_keypoints(line.split()):
            after_pose = False
            continue
        words = line.split(maxsplit=9)
        if len(words) < 10:
            raise ValueError(f"{place} is not a photo's pose")
        values = numbers(words[1:9], place, 8)
        yield _pose(words[9].strip('"'), values[:7], int(values[7]), lenses)
        after_pose = True


def _are_keypoints(words: list[str]) -> bool:
    return len(words) % 3 == 0 and all(word.lstrip("+-").isdigit() for word in words[2:12:3] + words[-1:])


def _text_points(path: Path) -> Iterator[np.ndarray]:
    for place, line in _lines(path):
        yield numbers(line.split(maxsplit=4)[1:4], place, 3)

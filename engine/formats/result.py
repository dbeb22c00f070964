"""The result folder, as both the engine and Blender read it. Standard library and numpy only.

Everything is in the capture's world, whose +Z is Blender's +Z. docs/result-folder.md describes the files.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, Limits
from .files import json_bytes, read_json, refuse_link
from .srgb import linear_to_srgb

FORMAT_VERSION = 1

RESULT_FILE = "result.json"
SURFELS_FILE = "surfels.ply"
CAMERAS_FILE = "cameras.json"
MODEL_FILE = "model.glb"  # one material per basis, named as the basis; absent if meshing failed
REPORT_FILE = "report.json"
SHEET_FILE = "report.png"
LOG_FILE = "log.txt"
JOB_FILE = "job.json"  # written first: it marks the folder as ours
CHECKPOINT_FILE = "checkpoint.npz"  # present while a job can be resumed
# The stages' outputs, from which later ones can run again.
SHAPE_FILE, FIT_FILE, MESH_FILE = "stage-stereo.npz", "stage-fit.npz", "stage-mesh.npz"
PHOTOS_FOLDER = "photos"
_FILES = (RESULT_FILE, SURFELS_FILE, CAMERAS_FILE, MODEL_FILE, REPORT_FILE, SHEET_FILE, LOG_FILE, CHECKPOINT_FILE)

SH_DC = 0.28209479177387814  # splat viewers show 0.5 + SH_DC · f_dc as an sRGB colour
THICKNESS = 0.01  # of a surfel's smaller radius; Blender does not draw a flat splat

FEWEST_PHOTOS = 3  # that can confirm a vertex: one or two always agree with a colour that was fitted to them

CURE = "Reconstruct again, or copy the whole result folder once more."
_PLY_START = ["ply", "format binary_little_endian 1.0"]
_MAX_HEADER_BYTES = 16_384
_LARGEST = 1e30  # fits float32


@dataclass(frozen=True)
class Basis:
    """The values of a Principled BSDF, whichever BRDF was fitted."""

    name: str  # unique in its result
    color: tuple[float, ...]  # linear RGB
    roughness: float
    metallic: float


@dataclass(frozen=True)
class Result:
    bases: list[Basis]
    brdf: str  # "principled" or "paper"
    light_position: tuple[float, ...]  # the flash in the camera's frame: x right, y down, z forward
    flash_watts: float  # the power of a Blender point light
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)  # about the subject's centre
    unit: float = 1.0  # about the subject's radius
    capture: str = ""  # where the photos were; for display only
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Surfels:
    """Float32. A surfel's base colour is (weights @ the bases' colours) · detail."""

    positions: np.ndarray  # [N, 3]
    rotations: np.ndarray  # [N, 4] unit, wxyz; the third axis is the normal
    scales: np.ndarray  # [N, 2] standard deviations along the first two axes, linear
    opacities: np.ndarray  # [N] 0..1
    weights: np.ndarray  # [N, K], each row sums to 1
    detail: np.ndarray  # [N, 3] linear
    uv: np.ndarray  # [N, 2] of the nearest point of the meshes; 0 without meshes
    finish: np.ndarray | None = None  # [N, 2] factors of the blended roughness and metallic; None means 1


@dataclass(frozen=True, eq=False)
class PhotoCamera:
    """A frame of cameras.json. Pixel centres lie at (column + 0.5, row + 0.5), rows from the top."""

    file_path: str
    w: int
    h: int
    fl_x: float
    fl_y: float
    cx: float
    cy: float
    transform_matrix: np.ndarray  # [4, 4] camera-to-world with Blender's camera axes: a `matrix_world`


def photo_file(index: int) -> str:
    """Where a result keeps the photo of that frame of cameras.json."""
    return f"{PHOTOS_FOLDER}/{index:04}.jpg"


def read_result(folder: Path) -> Result:
    path = folder / RESULT_FILE
    if not os.path.lexists(path):
        raise InputError(folder, f"holds no {RESULT_FILE}", "Choose the folder of a finished reconstruction.")
    data = read_versioned(path)
    with checking(path):
        Limits.BASES.check(path, len(data["bases"]))
        result = Result(
            bases=[_read_basis(entry) for entry in data["bases"]],
            brdf=data["brdf"],
            light_position=tuple(_numbers(data["light_position"], 3).tolist()),
            flash_watts=float(_numbers(data["flash_watts"])),
            origin=tuple(_numbers(data["origin"], 3).tolist()),
            unit=float(_numbers(data["unit"])),
            capture=str(data["capture"]),
            settings=dict(data["settings"]),
        )
        if not result.bases or result.brdf not in ("principled", "paper"):
            raise ValueError("no bases, or an unknown BRDF")
        if min(result.unit, result.flash_watts) < 1 / _LARGEST:
            raise ValueError("the unit and the flash's power must be positive")
    return result


def read_surfels(folder: Path) -> Surfels:
    path, bases = folder / SURFELS_FILE, len(read_result(folder).bases)
    with checking(path):
        table = _read_ply(path)
        properties = _ply_properties(bases, has_finish="finish_0" in (table.dtype.names or ()))
        columns = {part: np.stack([table[name] for name in names], 1) for part, names in properties.items()}
        columns["scales"] = np.exp(columns["scales"][:, :2].clip(max=80))
        if not all(np.isfinite(values).all() for values in columns.values()):
            raise ValueError("numbers that are not finite")
    columns["opacities"] = 0.5 + 0.5 * np.tanh(columns["opacities"][:, 0] / 2)
    del columns["color"]
    return Surfels(**columns)


def read_cameras(folder: Path) -> list[PhotoCamera]:
    path = folder / CAMERAS_FILE
    data = read_json(path, CURE)
    with checking(path):
        Limits.PHOTOS.check(path, len(data["frames"]))
        return [_read_camera(frame) for frame in data["frames"]]


def read_report(folder: Path) -> dict[str, Any]:
    return read_json(folder / REPORT_FILE, CURE)


def read_versioned(path: Path) -> dict[str, Any]:
    """Every use of a folder starts here, so its other files are checked for links too."""
    for name in _FILES:
        refuse_link(path.parent / name)
    data = read_json(path, CURE)
    version = data.get("flashscan_format")
    if not isinstance(version, int):
        raise InputError(path, "was not written by Flash Scan", "Choose another folder.")
    if version > FORMAT_VERSION:
        cause = f"has format {version}, and this Flash Scan reads up to format {FORMAT_VERSION}"
        raise InputError(path, cause, "Update Flash Scan.")
    return data


def versioned_bytes(data: dict[str, Any]) -> bytes:
    return json_bytes({"flashscan_format": FORMAT_VERSION, **data})


def result_files(result: Result, surfels: Surfels, cameras: list[PhotoCamera]) -> dict[str, bytes]:
    """File name to content, for `files.replace_files`."""
    frames = [asdict(camera) | {"transform_matrix": camera.transform_matrix.tolist()} for camera in cameras]
    flash = {"light_position": result.light_position, "flash_watts": result.flash_watts}
    return {
        SURFELS_FILE: _ply_bytes(surfels, result.bases),
        CAMERAS_FILE: json_bytes(flash | {"frames": frames}),
        RESULT_FILE: versioned_bytes(asdict(result)),
    }


@contextmanager
def checking(path: Path, *faults: type[Exception]) -> Iterator[None]:
    """Around reading a result's file. `faults` are further errors that mean that it is damaged."""
    try:
        yield
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", CURE) from error
    except KeyError as error:
        raise InputError(path, f"is damaged ({error} is missing)", CURE) from error
    except (TypeError, ValueError, OverflowError) + faults as error:
        raise InputError(path, f"is damaged ({error})", CURE) from error
    except MemoryError as error:
        raise InputError(path, "is too large for the memory that is free", "Close other programs.") from error


def _numbers(value: Any, *shape: int) -> np.ndarray:
    array = np.array(value, np.float64)
    if array.shape != shape or not (np.abs(array) <= _LARGEST).all():
        raise ValueError(f"unusable numbers: {str(value)[:60]}")
    return array


def _read_basis(entry: dict[str, Any]) -> Basis:
    *color, roughness, metallic = _numbers([*entry["color"], entry["roughness"], entry["metallic"]], 5).tolist()
    if min(*color, roughness, metallic) < 0:
        raise ValueError("a material has a negative value")
    return Basis(str(entry["name"]), tuple(color), roughness, metallic)


def _read_camera(frame: dict[str, Any]) -> PhotoCamera:
    w, h, fl_x, fl_y, cx, cy = _numbers([frame[key] for key in ("w", "h", "fl_x", "fl_y", "cx", "cy")], 6).tolist()
    if not 1 <= min(w, h) <= max(w, h) < 2**31 or min(fl_x, fl_y) < 1 / _LARGEST:
        raise ValueError("a camera's size or focal length is out of range")
    pose = _numbers(frame["transform_matrix"], 4, 4)
    if abs(np.linalg.det(pose[:3, :3])) < 1 / _LARGEST:
        raise ValueError("a camera's pose is singular")
    return PhotoCamera(str(frame["file_path"]), int(w), int(h), fl_x, fl_y, cx, cy, pose)


def _ply_properties(bases: int, has_finish: bool) -> dict[str, list[str]]:
    def numbered(stem: str, count: int) -> list[str]:
        return [f"{stem}_{index}" for index in range(count)]

    return {
        "positions": ["x", "y", "z"],
        "color": numbered("f_dc", 3),
        "opacities": ["opacity"],
        "scales": numbered("scale", 3),
        "rotations": numbered("rot", 4),
        "weights": numbered("weight", bases),
        "detail": numbered("detail", 3),
        "uv": ["u", "v"],
    } | ({"finish": numbered("finish", 2)} if has_finish else {})


def _ply_bytes(surfels: Surfels, bases: list[Basis]) -> bytes:
    linear = (surfels.weights @ np.array([basis.color for basis in bases]) * surfels.detail).clip(0, 1)
    opacities = surfels.opacities.astype(np.float64).clip(1e-7, 1 - 1e-7)
    scales = np.column_stack([surfels.scales, THICKNESS * surfels.scales.min(1)])
    columns = vars(surfels) | {
        "color": (linear_to_srgb(linear) - 0.5) / SH_DC,
        "opacities": np.log(opacities / (1 - opacities)),
        "scales": np.log(scales.clip(min=1e-30)),
    }
    properties = _ply_properties(len(bases), has_finish=surfels.finish is not None)
    table = np.column_stack([columns[part] for part in properties]).astype("<f4")
    declared = [f"property float {name}" for names in properties.values() for name in names]
    header = [*_PLY_START, f"element vertex {len(table)}", *declared, "end_header", ""]
    return "\n".join(header).encode() + table.tobytes()


def _read_ply(path: Path) -> np.ndarray:
    """A structured array [N]. Reads only the kind of PLY that we write; Blender's Python has no PLY library."""
    with path.open("rb") as file:
        header, end, _ = file.read(_MAX_HEADER_BYTES).partition(b"end_header\n")
        lines = [line for line in header.decode("latin-1").splitlines() if not line.startswith("comment")]
        if not end or len(lines) < 4 or lines[:2] != _PLY_START:
            raise ValueError("not a binary PLY file")
        if not all(line.startswith("property float ") for line in lines[3:]):
            raise ValueError("another program has rewritten it")
        count = int(lines[2].removeprefix("element vertex "))
        Limits.SURFELS.check(path, count)
        if len(lines) > 2 * Limits.BASES.most:
            raise ValueError("it has more properties than any result")
        row = np.dtype([(line.split()[-1], "<f4") for line in lines[3:]])
        start = file.seek(len(header) + len(end))
        if os.fstat(file.fileno()).st_size - start != count * row.itemsize:
            raise ValueError(f"its size does not fit {count} surfels")
        return np.frombuffer(file.read(), row)

"""Camera poses for photos that came without any."""

import hashlib
import math
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..capture.checks.faults import FEWEST_TO_SOLVE, require_photos
from ..capture.hints import on_sensor
from ..capture.images.exif import FULL_FRAME_DIAGONAL
from ..capture.images.photos import Photo, preview
from ..capture.images.pixels import within
from ..capture.inventory import Inventory
from ..capture.pose_files.colmap import read_colmap
from ..capture.pose_files.poses import PoseFile
from ..capture.reading import Progress
from ..formats.errors import InputError, LimitError
from ..geometry.layout import upright_frame
from .features import Sensor, detect
from .options import OPTIONS
from .process import map_photos

_CACHE_VERSION = 1
_SCRATCH = ".solving-"
_BLACK = 6  # of 255
_PROGRESS_LABEL = "Solving poses"
_ADVICE = (
    "Walk around the subject in steps of about 15 degrees, keep it still, sharp and filling the frame, "
    "and stand a plain or shiny subject on a patterned surface such as a newspaper."
)


@dataclass(frozen=True, eq=False)
class SolvePhoto:
    name: str
    width: int  # at full size, as the sensor saw it
    height: int
    focal_pixels: float | None  # at full size, if EXIF tells
    camera_key: str  # photos with the same key share a lens and a size
    read: Callable[[int], np.ndarray]  # longest side to uint8 sRGB [h, w, 3], as the sensor saw it
    up: tuple[float, float] = (0.0, -1.0)  # where EXIF says the sky is: x right and y down on the sensor
    focal_is_exact: bool = False  # the user measured it, so it is not refined


def pose_shots(inventory: Inventory, focal_length: float, cache_folder: Path, progress: Progress) -> None:
    """Gives the inventory its poses and points. `focal_length` is the user's 35 mm equivalent, or 0."""
    require_photos(inventory, inventory.shots)
    if focal_length and len({shot.photo.exif.camera for shot in inventory.shots} - {""}) > 1:
        raise InputError(inventory.root, "was shot with more than one lens or zoom", "Leave --focal-length at 0.")

    def described(photo: Photo) -> SolvePhoto:
        ratio = focal_length / FULL_FRAME_DIAGONAL or photo.exif.focal_per_diagonal
        focal = ratio * math.hypot(*photo.size) if ratio else None
        read, up = partial(_read_or_blank, photo), on_sensor(photo, 0, -1)
        return SolvePhoto(photo.name, *photo.size, focal, photo.camera_key, read, up, bool(focal_length))

    inventory.pose_file = solve_poses([described(shot.photo) for shot in inventory.shots], cache_folder, progress)
    inventory.points = inventory.pose_file.points()
    poses = {pose.name: pose for pose in inventory.pose_file.poses}
    for shot in inventory.shots:
        shot.pose = poses.get(shot.photo.name)


def solve_poses(photos: list[SolvePhoto], cache_folder: Path, progress: Progress) -> PoseFile:
    """The photos that could be posed, with cameras at full size, upright (+Z) around the origin."""
    photos = sorted(photos, key=lambda photo: photo.name)
    thumbnails = []
    for photo in photos:
        progress(_PROGRESS_LABEL, 0.0)
        thumbnails.append(photo.read(64))
    _require_different(photos, thumbnails)
    lens = {key: number for number, key in enumerate(dict.fromkeys(photo.camera_key for photo in photos), 1)}
    sensors = [
        Sensor(_model_name(p), p.width, p.height, lens[p.camera_key], p.focal_pixels, p.focal_is_exact) for p in photos
    ]
    cache = cache_folder / "poses" / _fingerprint(photos, sensors, thumbnails)
    model = None
    with suppress(InputError):  # absent or damaged: solve again
        model = _read_upright(cache, photos)
    if model is None:
        _solve(photos, sensors, cache, lambda done: progress(_PROGRESS_LABEL, done))
        model = _read_upright(cache, photos)  # as a later run will, so that both get the same bits
    progress(_PROGRESS_LABEL, 1.0)
    return model


def _read_or_blank(photo: Photo, longest_side: int) -> np.ndarray:
    """A damaged photo must not stop the others from being posed. It is reported when all are read."""
    try:
        return preview(photo, longest_side)
    except LimitError:
        raise
    except InputError:
        return np.zeros((*within(photo.size, longest_side)[::-1], 3), np.uint8)


def _require_different(photos: list[SolvePhoto], thumbnails: list[np.ndarray]) -> None:
    """Names the faults that would otherwise show only as photos that cannot be posed."""
    black = [photo.name for photo, pixels in zip(photos, thumbnails, strict=True) if pixels.max() <= _BLACK]
    if len(photos) - len(black) < FEWEST_TO_SOLVE and black:
        cause = f"is all black or cannot be read, as are {len(black)} of the {len(photos)} photos"
        raise InputError(black[0], cause, "Check that the flash fires, and copy the photos again.")
    counts = Counter(pixels.tobytes() for pixels in thumbnails)
    if len(counts) < FEWEST_TO_SOLVE:
        cause = f"solving poses needs {FEWEST_TO_SOLVE} different photos, and these {len(photos)} hold {len(counts)}"
        raise InputError(_label(photos), cause, _ADVICE)


def _model_name(photo: SolvePhoto) -> str:
    """A file's name need not be Unicode, and a backslash in a model is read as Windows' separator."""
    plain = photo.name.isprintable() and "\\" not in photo.name
    return photo.name if plain else photo.name.encode(errors="surrogatepass").hex()


def _solve(photos: list[SolvePhoto], sensors: list[Sensor], cache: Path, report: Callable[[float], None]) -> None:
    features = []
    for done, photo in enumerate(photos):
        report(0.25 * done / len(photos))
        features.append(detect(photo.read(min(OPTIONS.feature_side, max(photo.width, photo.height)))))
    cache.parent.mkdir(parents=True, exist_ok=True)
    for leftover in cache.parent.glob(f"{_SCRATCH}*"):  # of a run that was killed
        shutil.rmtree(leftover, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=cache.parent, ignore_cleanup_errors=True) as scratch:
        model = map_photos(sensors, features, Path(scratch), lambda done: report(0.25 + 0.75 * done))
        _require_most(read_colmap(model), photos)
        shutil.rmtree(cache, ignore_errors=True)
        model.rename(cache)


def _require_most(model: PoseFile, photos: list[SolvePhoto]) -> None:
    if len(model.poses) < max(FEWEST_TO_SOLVE, OPTIONS.least_posed * len(photos)):
        raise InputError(_label(photos), f"only {len(model.poses)} of {len(photos)} photos could be posed", _ADVICE)


def _read_upright(cache: Path, photos: list[SolvePhoto]) -> PoseFile:
    model = read_colmap(cache)
    solved = {pose.name: pose for pose in model.poses}
    posed = {photo: solved[_model_name(photo)] for photo in photos if _model_name(photo) in solved}
    model.poses = [replace(pose, name=photo.name) for photo, pose in posed.items()]
    _require_most(model, photos)
    cameras = [pose.lens_for((p.width, p.height)).pinhole(pose.world_to_camera) for p, pose in posed.items()]
    found = model.points()
    points = np.zeros((0, 3)) if found is None else found
    rotation, origin, unit = upright_frame(cameras, np.array([photo.up for photo in posed], float), points)
    turn = np.eye(4)
    turn[:3, :3] = rotation.T
    for pose, camera in zip(model.poses, cameras, strict=True):
        pose.world_to_camera = camera.in_frame(origin, unit).world_to_camera @ turn
    return replace(model, read_points=lambda: (points - origin) @ rotation.T / unit)


def _fingerprint(photos: list[SolvePhoto], sensors: list[Sensor], thumbnails: list[np.ndarray]) -> str:
    """Changes with the photos' names, sizes, grouping, pixels and given focal length; not their folder or dates."""
    digest = hashlib.sha256(str(_CACHE_VERSION).encode())
    for photo, sensor, pixels in zip(photos, sensors, thumbnails, strict=True):
        digest.update(ascii((photo.name, photo.width, photo.height, sensor.lens - 1)).encode())
        if photo.focal_is_exact:
            digest.update(ascii(photo.focal_pixels).encode())
        digest.update(pixels.tobytes())
    return digest.hexdigest()[:16]


def _label(photos: list[SolvePhoto]) -> str:
    return f"{photos[0].name} to {photos[-1].name}"

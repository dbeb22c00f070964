"""Camera poses for photos that came without any."""

from __future__ import annotations

import hashlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from ...camera import Camera
from ...errors import InputError
from .features import FEATURE_SIDE, Features, detect
from .layout import upright_frame
from .mapping import reconstruct

_CACHE_VERSION = 1
_MIN_PHOTOS = 6
_MIN_SHARE = 0.5
_STAGE = "Solving poses"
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


def solve_poses(
    photos: list[SolvePhoto], work_folder: Path, progress: Callable[[str, float], None]
) -> pycolmap.Reconstruction:
    """The photos that could be posed, with cameras at full size, upright (+Z) around the origin."""
    photos = sorted(photos, key=lambda photo: photo.name)
    if len(photos) < _MIN_PHOTOS:
        cause = f"solving poses needs at least {_MIN_PHOTOS} photos, and there are {len(photos)}"
        raise InputError(_label(photos), cause, _ADVICE)
    progress(_STAGE, 0.0)
    cache = work_folder / "poses" / _fingerprint(photos)
    with _quiet():
        model = _read_cache(cache)
        if model is None:
            cache.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache.parent) as scratch:
                model = _solve(photos, Path(scratch), progress)
                _write_cache(model, Path(scratch) / "finished", cache)
    _stand_upright(model, photos)
    progress(_STAGE, 1.0)
    return model


def _solve(photos: list[SolvePhoto], folder: Path, progress: Callable[[str, float], None]) -> pycolmap.Reconstruction:
    features = []
    for done, photo in enumerate(photos):
        progress(_STAGE, 0.25 * done / len(photos))
        features.append(detect(photo.read(min(FEATURE_SIDE, max(photo.width, photo.height)))))

    # The model is solved at the features' size, so that its limits in pixels suit any sensor.
    lenses: dict[str, pycolmap.Camera] = {}
    for photo, found in zip(photos, features, strict=True):
        if photo.camera_key not in lenses:
            lenses[photo.camera_key] = _first_guess(photo, found, len(lenses) + 1)
    cameras = [lenses[photo.camera_key] for photo in photos]
    pycolmap.set_random_seed(0)
    names = [photo.name for photo in photos]
    refine_focal = not all(photo.focal_is_exact for photo in photos)
    model = reconstruct(
        names, cameras, features, folder, refine_focal, lambda done: progress(_STAGE, 0.25 + 0.75 * done)
    )

    posed = model.num_reg_images()
    if posed < max(_MIN_PHOTOS, _MIN_SHARE * len(photos)):
        raise InputError(_label(photos), f"only {posed} of {len(photos)} photos could be posed", _ADVICE)
    for image in model.images.values():
        photo, found = photos[image.image_id - 1], features[image.image_id - 1]
        scale = np.divide((photo.width, photo.height), found.size)
        for point in image.points2D:
            point.xy = point.xy * scale
        model.camera(image.camera_id).rescale(photo.width, photo.height)
    return model


def _first_guess(photo: SolvePhoto, features: Features, camera_id: int) -> pycolmap.Camera:
    width, height = features.size
    focal = photo.focal_pixels * width / photo.width if photo.focal_pixels else float(max(width, height))
    return pycolmap.Camera(
        camera_id=camera_id,
        model="SIMPLE_RADIAL",
        width=width,
        height=height,
        params=[focal, width / 2, height / 2, 0.0],
        has_prior_focal_length=bool(photo.focal_pixels),
    )


def _stand_upright(model: pycolmap.Reconstruction, photos: list[SolvePhoto]) -> None:
    images = [model.image(i) for i in sorted(model.reg_image_ids())]
    cameras = []
    for image in images:
        lens, pose = model.camera(image.camera_id), np.vstack([image.cam_from_world().matrix(), [0, 0, 0, 1]])
        focal = lens.focal_length
        cameras.append(Camera(lens.width, lens.height, focal, focal, lens.width / 2, lens.height / 2, pose))
    ups = np.array([photos[image.image_id - 1].up for image in images], float)
    points = np.array([model.point3D(i).xyz for i in sorted(model.point3D_ids())]).reshape(-1, 3)
    rotation, origin, unit = upright_frame(cameras, ups, points)
    model.transform(pycolmap.Sim3d(1 / unit, pycolmap.Rotation3d(rotation), -rotation @ origin / unit))


def _fingerprint(photos: list[SolvePhoto]) -> str:
    """Changes with the photos' names, sizes, grouping, pixels and given focal length; not their folder or dates."""
    digest = hashlib.sha256(str(_CACHE_VERSION).encode())
    groups: dict[str, int] = {}
    for photo in photos:
        group = groups.setdefault(photo.camera_key, len(groups))
        digest.update(ascii((photo.name, photo.width, photo.height, group)).encode())
        if photo.focal_is_exact:
            digest.update(ascii(photo.focal_pixels).encode())
        digest.update(photo.read(64).tobytes())
    return digest.hexdigest()[:16]


def _read_cache(cache: Path) -> pycolmap.Reconstruction | None:
    with suppress(ValueError, RuntimeError, IndexError, OSError):  # absent or damaged: solve again
        model = pycolmap.Reconstruction(cache)
        if model.num_reg_images() >= _MIN_PHOTOS:
            return model
    return None


def _write_cache(model: pycolmap.Reconstruction, staging: Path, cache: Path) -> None:
    staging.mkdir()
    model.write(staging)
    shutil.rmtree(cache, ignore_errors=True)
    staging.rename(cache)


def _label(photos: list[SolvePhoto]) -> str:
    return f"{photos[0].name} to {photos[-1].name}" if photos else "The capture"


@contextmanager
def _quiet() -> Iterator[None]:
    level = pycolmap.logging.minloglevel
    pycolmap.logging.minloglevel = int(pycolmap.logging.FATAL)
    try:
        yield
    finally:
        pycolmap.logging.minloglevel = level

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
from ..capture.pose_files.lens import Lens, Polynomial
from ..capture.pose_files.poses import Pose, PoseFile
from ..capture.reading import Progress
from ..formats.errors import InputError, LimitError
from ..geometry.camera import Camera
from ..geometry.layout import upright_frame
from ..geometry.rounds import find_rounds, round_up
from ..geometry.turntable import guess_poses
from ..jit.threads import in_threads, reported
from .features import Sensor, working_bytes
from .options import OPTIONS
from .record import Frame, Record, read_record
from .solver import Report, solve
from .sparse import Sparse

_CACHE_VERSION = 1
_SCRATCH = ".solving-"
_BLACK = 6  # of 255
_PROGRESS_LABEL = "Solving poses"
_ADVICE = (
    "Walk around the subject or turn it in steps of about 15 degrees, keep it sharp and filling the frame, "
    "and stand a plain or shiny subject on a patterned surface such as a newspaper."
)
_UNJOINED = (
    "A round of {} photos, {}, is left out: too little of the subject's pattern in it was recognised in the other "
    "photos. Add a round with the subject on its side, or with the camera lower, that shows parts of both."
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
    inventory.warnings += inventory.pose_file.warnings
    inventory.points = inventory.pose_file.points()
    poses = {pose.name: pose for pose in inventory.pose_file.poses}
    for shot in inventory.shots:
        shot.pose = poses.get(shot.photo.name)


def solve_poses(photos: list[SolvePhoto], cache_folder: Path, progress: Progress) -> PoseFile:
    """The photos that could be posed, with cameras at full size, upright (+Z) around the origin."""
    photos = sorted(photos, key=lambda photo: photo.name)
    read = in_threads(lambda photo: photo.read(64), photos, bytes_each=working_bytes(photos))
    thumbnails = list(reported(read, len(photos), lambda _: progress(_PROGRESS_LABEL, 0.0)))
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
        _solve(
            photos, sensors, list(map(_digest, photos, thumbnails)), cache, lambda done: progress(_PROGRESS_LABEL, done)
        )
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


def _solve(photos: list[SolvePhoto], sensors: list[Sensor], digests: list[bytes], cache: Path, report: Report) -> None:
    cache.parent.mkdir(parents=True, exist_ok=True)
    for leftover in cache.parent.glob(f"{_SCRATCH}*"):  # of a run that was killed
        shutil.rmtree(leftover, ignore_errors=True)
    start, earlier = _earlier(photos, digests, cache.parent)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=cache.parent, ignore_cleanup_errors=True) as scratch:
        solution = solve(sensors, [photo.read for photo in photos], start, Path(scratch), report)
        unjoined = np.zeros(len(photos), int)
        for number, own in enumerate(solution.unjoined, 1):
            unjoined[own] = number
        moves = solution.subject_moves or bool(earlier and earlier.subject_moves)
        model, posed = _read_model(solution.folder, photos, unjoined)
        frame = earlier.frame if earlier else _frame(model, posed, moves)
        Record(digests, unjoined, moves, frame).write(solution.folder)
        shutil.rmtree(cache, ignore_errors=True)
        solution.folder.rename(cache)


def _earlier(photos: list[SolvePhoto], digests: list[bytes], folder: Path) -> tuple[Sparse, Record | None]:
    """The poses of the earlier run that had the most photos, if all of those are still there."""
    start, best = Sparse.unposed(len(photos)), None
    for cache in sorted(folder.iterdir()):
        with suppress(InputError, OSError):
            record = read_record(cache)
            if (
                record
                and set(record.digests) < set(digests)
                and len(record.digests) > len(best.digests if best else ())
            ):
                known = [photo for photo, digest in zip(photos, digests, strict=True) if digest in record.digests]
                model, posed = _read_model(cache, known, record.unjoined)
                start, best = Sparse.unposed(len(photos)), record
                for photo, pose in zip(posed, model.poses, strict=True):
                    index, size = photos.index(photo), (photo.width, photo.height)
                    start.groups[index], start.poses[index], start.fixed[index] = 0, pose.world_to_camera, True
                    start.lenses[index] = _reduced(pose.lens_for(size))
    return start, best


def _reduced(lens: Lens) -> tuple[float, ...]:
    """As a row of `Sparse.lenses`, undoing exactly how COLMAP brought it to full size."""
    size = within((lens.width, lens.height), OPTIONS.feature_side)
    x, y = np.divide((lens.width, lens.height), size)
    radial = lens.distortion.radial[:1] if isinstance(lens.distortion, Polynomial) else ()
    return *size, 2 * lens.fx / (x + y), lens.cx / x, lens.cy / y, sum(radial)


def _read_model(folder: Path, photos: list[SolvePhoto], unjoined: np.ndarray) -> tuple[PoseFile, list[SolvePhoto]]:
    """With the photo of each of its poses."""
    model = read_colmap(folder)
    solved = {pose.name: pose for pose in model.poses}
    posed = [photo for photo in photos if _model_name(photo) in solved]
    model.poses = [replace(solved[_model_name(photo)], name=photo.name) for photo in posed]
    if len(posed) < max(FEWEST_TO_SOLVE, OPTIONS.least_posed * (len(photos) - np.count_nonzero(unjoined))):
        cure = _ADVICE
        if any(photo.focal_is_exact for photo in photos):
            cure = f"The given focal length may be wrong: leave it at 0 to have it found. Otherwise: {_ADVICE}"
        raise InputError(_label(photos), f"only {len(posed)} of {len(photos)} photos could be posed", cure)
    return model, posed


def _cameras(model: PoseFile, posed: list[SolvePhoto]) -> list[Camera]:
    pairs = zip(posed, model.poses, strict=True)
    return [pose.lens_for((photo.width, photo.height)).pinhole(pose.world_to_camera) for photo, pose in pairs]


def _points(model: PoseFile) -> np.ndarray:
    found = model.points()
    return np.zeros((0, 3)) if found is None else found


def _frame(model: PoseFile, posed: list[SolvePhoto], subject_moves: bool | None) -> Frame:
    """In which the subject stands as in its first round. `subject_moves` is None for a model of release 0.1.0."""
    cameras, ups, points = _cameras(model, posed), np.array([photo.up for photo in posed], float), _points(model)
    if subject_moves is not None:
        rounds, subject_moves = find_rounds(cameras, ups, points, subject_moves)
        if subject_moves:
            cameras, ups = (
                [camera for camera, number in zip(cameras, rounds, strict=True) if not number],
                ups[rounds == 0],
            )
            return upright_frame(cameras, ups, points, round_up(cameras, ups, points))
    return upright_frame(cameras, ups, points)


def _read_upright(cache: Path, photos: list[SolvePhoto]) -> PoseFile:
    record = read_record(cache)
    unjoined = record.unjoined if record and len(record.unjoined) == len(photos) else np.zeros(len(photos), int)
    model, posed = _read_model(cache, photos, unjoined)
    points, (rotation, origin, unit) = _points(model), record.frame if record else _frame(model, posed, None)
    turn = np.eye(4)
    turn[:3, :3] = rotation.T
    for pose, camera in zip(model.poses, _cameras(model, posed), strict=True):
        pose.world_to_camera = camera.in_frame(origin, unit).world_to_camera @ turn
    if record:
        model.subject_moves = record.subject_moves
        model.poses += _guesses(dict(zip(posed, model.poses, strict=True)), photos, unjoined)
    for number in np.unique(unjoined[unjoined > 0]):
        own = [photo for photo, label in zip(photos, unjoined, strict=True) if label == number]
        model.warnings.append(_UNJOINED.format(len(own), _label(own)))
    return replace(model, read_points=lambda: (points - origin) @ rotation.T / unit)


def _guesses(poses: dict[SolvePhoto, Pose], photos: list[SolvePhoto], unjoined: np.ndarray) -> list[Pose]:
    """For the photos of a turntable that show too plain a side to be matched. Their outlines must confirm them."""
    known = {index: poses[photo] for index, photo in enumerate(photos) if photo in poses}
    guesses = []
    for index, (matrix, axis) in guess_poses({n: p.world_to_camera for n, p in known.items()}, len(photos)).items():
        alike = [other for other in known if photos[other].camera_key == photos[index].camera_key]
        if alike and not unjoined[index]:
            guesses.append(Pose(photos[index].name, known[alike[0]].lens, matrix, axis=axis))
    return guesses


def _digest(photo: SolvePhoto, thumbnail: np.ndarray) -> bytes:
    facts = photo.name, photo.width, photo.height, photo.camera_key, photo.focal_is_exact and photo.focal_pixels
    return hashlib.sha256(ascii(facts).encode() + thumbnail.tobytes()).digest()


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

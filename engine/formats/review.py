"""What `reconstruct --review` leaves to be looked at before the fit. Standard library and numpy only."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .arrays import array_bytes, check_layout, reading_arrays
from .corrections import Corrections, parse_corrections
from .errors import Limits
from .files import refuse_link
from .result import checking, read_versioned, versioned_bytes

REVIEW_FOLDER = "review"
REVIEW_FILE, POINTS_FILE, OVERVIEW_FILE = "review.json", "points.npz", "overview.jpg"
CORRECTED_FOLDER = "corrected"  # beside it: the masks as they were found, and after each correction
_POINTS_VERSION = 1
_LAYOUT = {"positions": ("f4", "N", 3), "colors": ("u1", "N", 3), "kinds": ("u1", "N")}

AROUND, ON_SUBJECT, ON_HULL = range(
    3
)  # kinds of points; the last are on the shape that the masks leave, and not sparse
_OUTLINE, _VEIL = (255, 200, 40), (40, 60, 140)  # sRGB


@dataclass(frozen=True, eq=False)
class ReviewPhoto:
    name: str  # its path inside the capture
    width: int  # of its picture, which is upright and undistorted
    height: int
    projection: np.ndarray | None  # [3, 4], a point to (x, y, 1) · depth, x and y as in a click. None if not placed
    mask: str = ""  # whose it is: "found", "painted" or "given"; empty if it has none


@dataclass(frozen=True, eq=False)
class Points:
    positions: np.ndarray  # [N, 3] float32, in the result's coordinates
    colors: np.ndarray  # [N, 3] uint8 sRGB
    kinds: np.ndarray  # [N] uint8


@dataclass(frozen=True, eq=False)
class Review:
    photos: list[ReviewPhoto]  # sorted by name, those left out too
    points: Points
    corrections: Corrections  # those that the masks show
    problems: list[str]  # the corrections that could not be followed, in sentences
    warnings: list[str]


def picture_file(index: int) -> str:
    return f"photo-{index:04}.jpg"


def mask_file(index: int) -> str:
    return f"mask-{index:04}.png"


def review_files(review: Review) -> dict[str, bytes]:
    """For `files.replace_files`, after the pictures: a reader waits for the last of these."""
    photos = [
        vars(photo) | {"projection": None if photo.projection is None else photo.projection.tolist()}
        for photo in review.photos
    ]
    texts = {"problems": review.problems, "warnings": review.warnings}
    return {
        POINTS_FILE: array_bytes(vars(review.points), _POINTS_VERSION),
        REVIEW_FILE: versioned_bytes(texts | {"corrections": review.corrections.as_json(), "photos": photos}),
    }


def read_review(result_folder: Path) -> Review:
    refuse_link(folder := result_folder / REVIEW_FOLDER)
    data = read_versioned(path := folder / REVIEW_FILE)
    with reading_arrays(folder / POINTS_FILE, _POINTS_VERSION, "Review again.") as arrays:
        check_layout(arrays, _LAYOUT)
        points = Points(*(arrays[name] for name in _LAYOUT))
    with checking(path):
        Limits.PHOTOS.check(path, len(data["photos"]))
        photos = [_read_photo(entry) for entry in data["photos"]]
        if not len(points.positions) or all(photo.projection is None for photo in photos):
            raise ValueError("it has no cameras or no points")
        problems, warnings = (list(map(str, data[key])) for key in ("problems", "warnings"))
        return Review(photos, points, parse_corrections(data["corrections"], path), problems, warnings)


def _read_photo(entry: dict) -> ReviewPhoto:
    projection = None if entry["projection"] is None else np.array(entry["projection"], float).reshape(3, 4)
    if projection is not None and not (np.isfinite(projection).all() and np.linalg.det(projection[:, :3])):
        raise ValueError("a camera is singular")
    width, height = (max(int(entry[key]), 1) for key in ("width", "height"))
    return ReviewPhoto(str(entry["name"]), width, height, projection, str(entry["mask"]))


def overview_tiles(photos: list[ReviewPhoto]) -> tuple[np.ndarray, float]:
    """Where the overview has each photo [N, 4]: left, top, width and height as its shares. And its own aspect."""
    aspects = np.array([photo.width / photo.height for photo in photos])
    cell = float(np.median(aspects))
    columns = math.ceil(math.sqrt(1.25 * len(photos) / cell))
    rows = math.ceil(len(photos) / columns)
    sizes = 0.98 * np.column_stack([np.minimum(aspects / cell, 1), np.minimum(cell / aspects, 1)])
    middles = np.column_stack(np.divmod(np.arange(len(photos)), columns)[::-1]) + 0.5
    return np.hstack([middles - sizes / 2, sizes]) / np.tile([columns, rows], 2), cell * columns / rows


def with_mask(picture: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """uint8 sRGB [H, W, 3], with all but the subject veiled and its outline drawn. `mask` is bool [H, W]."""
    shown = np.where(mask[..., None], picture, 0.45 * picture + np.multiply(0.55, _VEIL)).astype(np.uint8)
    padded = np.pad(mask, 1, "edge")
    shown[~mask & (padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:])] = _OUTLINE
    return shown

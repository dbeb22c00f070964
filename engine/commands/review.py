"""`reconstruct --review`: poses and subject only, written out to be looked at and corrected before the fit."""

import io
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.spatial import cKDTree

from ..capture.color.spaces import to_srgb8
from ..capture.develop import develop, for_each, read_picture
from ..capture.images.pixels import resize, within
from ..capture.inventory import Shot
from ..capture.views import Capture, View
from ..formats import review as stored
from ..formats.corrections import Corrections, kept_corrections
from ..formats.errors import InputError
from ..formats.files import replace_files
from ..formats.review import Points, Review, ReviewPhoto
from ..segmentation.clicks.corrector import leave_out
from ..segmentation.clicks.masking import Masking, as_bytes, pixels_of
from ..segmentation.clicks.spots import photo_number, upright_to_sensor
from .displays import placed_photos
from .job import Job
from .loading import Found, find, loading_progress, open_with_card
from .tracker import Tracker

log = logging.getLogger(__name__)

PICTURE_SIDE, OVERVIEW_WIDTH = 960, 1920  # pixels
MOST_POINTS = 40_000  # of each kind
WAITING = "Waiting for corrections"
REVIEW_SHARES = {"Solving poses": 0.5, "Finding the subject": 0.7, "Preparing the review": 0.7}  # of what is left
_SECONDS_BETWEEN_LOOKS = 0.1


def review(job: Job, tracker: Tracker) -> dict[str, Any]:
    """Returns a report. With `job.follow`, does so once the corrections have not changed for that long."""
    progress, corrections = loading_progress(tracker, REVIEW_SHARES), job.read_corrections()
    inventory, card = open_with_card(job.capture, job.folder, job.settings, progress)
    found = find(inventory, card, job.settings.quality.resolution, job.folder, job.settings, True, progress)
    for warning in found.capture.warnings:
        log.warning(warning)
    job.keep(corrections)
    tracker.announce(placed_photos(len(found.capture.views), found.capture.left_out))
    album = _Album(found, job, lambda done: progress("Preparing the review", done))
    while True:
        capture, problems = found.corrector.apply(corrections, progress)
        problems += leave_out(capture, corrections.left_out, [shot.photo.name for shot in found.shots])[1]
        written = album.write(capture, found.corrector.masking(corrections, lambda *_: None)[0], corrections, problems)
        if job.follow:
            progress = loading_progress(tracker, REVIEW_SHARES)
            progress(WAITING, 0.0)
            log.info("The segmenter is %s", "loaded" if found.corrector.outliner.segmenter else "not installed")
        if (changed := _next_corrections(job, corrections)) is None:
            return {"found": tracker.progress.found, "warnings": written.warnings + written.problems}
        corrections = changed


def _next_corrections(job: Job, followed: Corrections) -> Corrections | None:
    deadline = time.monotonic() + job.follow
    while time.monotonic() < deadline:
        with suppress(InputError):  # An editor may be in the middle of saving.
            if (now := kept_corrections(job.folder)) != followed:
                return now
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return None


class _Album:
    """Writes each photo once, and the masks as often as they change."""

    def __init__(self, found: Found, job: Job, report: Callable[[float], None]) -> None:
        self._found, self._folder = found, job.folder / stored.REVIEW_FOLDER
        self._folder.mkdir(exist_ok=True)
        self._views = {view.name: view for view in found.capture.views}
        self._photos: list[ReviewPhoto] = []
        self._small: list[np.ndarray] = []
        for shot, picture in zip(found.shots, for_each(self._picture, found.shots), strict=True):
            index, name = len(self._photos), shot.photo.name
            report(index / len(found.shots))
            picture = np.zeros((3, 4, 3), np.uint8) if isinstance(picture, InputError) else picture
            replace_files(self._folder, {stored.picture_file(index): _encoded(picture, "JPEG")})
            view, size = self._views.get(name), (picture.shape[1], picture.shape[0])
            whose = "painted" if name in found.corrector.painted else "found" if found.derived else "given"
            masked = view is not None and view.mask is not None
            self._photos.append(ReviewPhoto(name, *size, _projection(view) if view else None, whose * masked))
            self._small.append(resize(picture, within(size, OVERVIEW_WIDTH // int(len(found.shots) ** 0.5))))

    def write(self, capture: Capture, masking: Masking, corrections: Corrections, problems: list[str]) -> Review:
        names = [photo.name for photo in self._photos]
        masks = {view.name: _upright(view, as_bytes(view.mask)) for view in capture.views if view.mask is not None}
        files = {stored.mask_file(names.index(name)): _encoded(mask, "PNG") for name, mask in masks.items()}
        unwanted = {photo_number(name, names) for name in corrections.left_out}
        files[stored.OVERVIEW_FILE] = _encoded(self._overview(masks, unwanted), "JPEG")
        written = Review(
            self._photos,
            _points(capture, masking, self._found.corrector.start),
            corrections,
            problems,
            capture.warnings,
        )
        replace_files(self._folder, files | stored.review_files(written))
        return written

    def _picture(self, shot: Shot) -> np.ndarray:
        size = within(shot.photo.size, PICTURE_SIDE)
        if view := self._views.get(shot.photo.name):
            color = _upright(view, develop(shot, size, masked=False).color.astype(np.float32))
        else:
            color = shot.photo.orientation.upright(read_picture(replace(shot, mask=None), size)[0])
        return to_srgb8(np.ascontiguousarray(color) * _gain(color))

    def _overview(self, masks: dict[str, np.ndarray], unwanted: set[int | None]) -> np.ndarray:
        tiles, aspect = stored.overview_tiles(self._photos)
        sheet = Image.new("RGB", (OVERVIEW_WIDTH, round(OVERVIEW_WIDTH / aspect)), (24, 24, 24))
        pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
        for index, (photo, small) in enumerate(zip(self._photos, self._small, strict=True)):
            left, top, *size = np.maximum(tiles[index] * (sheet.size * 2), (0, 0, 1, 1)).round().astype(int).tolist()
            tile = resize(small, (size[0], size[1]))
            if photo.name in masks:
                tile = stored.with_mask(tile, resize(masks[photo.name], (size[0], size[1])) > 127)
            state = "not placed" if photo.projection is None else "left out" if index in unwanted else ""
            sheet.paste(Image.fromarray(tile // 3 if state else tile), (left, top))
            pen.text((left + 5, top + 2), f"{index + 1} {state}", "white", font, stroke_width=2, stroke_fill="black")
        return np.asarray(sheet)


def _points(capture: Capture, masking: Masking, start: Masking) -> Points:
    """The sparse points. A plain thing has none, so also the hull's surface, and that of what it has lost."""
    photos, scene, hull = masking.photos, masking.photos.scene, masking.hull
    sparse = np.zeros((0, 3)) if scene.points is None else scene.points[:: 1 + len(scene.points) // MOST_POINTS]
    kept = {point.tobytes() for point in (() if capture.points is None else capture.points)}
    kinds = [stored.ON_SUBJECT if point.tobytes() in kept else stored.AROUND for point in sparse]
    surface = hull.surface()
    surface = np.random.default_rng(0).permutation(surface)[:MOST_POINTS] if len(surface) else np.zeros((1, 3))
    lost = start.hull.surface()[::3]
    lost = lost[cKDTree(surface).query(lost, distance_upper_bound=3 * hull.step)[0] == np.inf]
    kinds += [stored.AROUND] * len(lost)
    points = np.vstack([(sparse - scene.origin) / scene.unit, lost, surface])
    sums, weights = np.zeros_like(points), np.full(len(points), 1e-9)
    for index in photos.voters[:: 1 + len(photos.voters) // 16]:
        camera, view = photos.cameras[index], photos.views[index]
        pixels, depths, framed = pixels_of(points, camera)
        weight = framed * np.where(depths < hull.depth(camera)[pixels] + 3 * hull.step, 1, 1e-3)
        color = photos.reduced(index, view.color)
        sums, weights = sums + weight[:, None] * color[pixels] * _gain(color), weights + weight
    colors = to_srgb8((sums / weights[:, None]).astype(np.float32)[None])[0]
    positions = (points * scene.unit + scene.origin).astype(np.float32)
    return Points(positions, colors, np.array(kinds + [stored.ON_HULL] * len(surface), np.uint8))


def _gain(color: np.ndarray) -> np.float32:
    """Flash photos are dark."""
    return np.float32(np.clip(0.8 / max(float(np.percentile(color[::8, ::8], 99)), 1e-6), 1, 8))


def _upright(view: View, plane: np.ndarray) -> np.ndarray:
    turns = {(0, -1): 0, (1, 0): 1, (0, 1): 2, (-1, 0): 3}[round(view.up[0]), round(view.up[1])]
    return np.ascontiguousarray(np.rot90(plane, turns))


def _projection(view: View) -> np.ndarray:
    camera = view.camera
    to_shares = np.diag([1 / camera.width, 1 / camera.height, 1]) @ camera.intrinsics @ camera.world_to_camera[:3]
    return np.linalg.inv(upright_to_sensor(view)) @ to_shares


def _encoded(pixels: np.ndarray, kind: str) -> bytes:
    Image.fromarray(pixels).save(file := io.BytesIO(), kind, quality=88, compress_level=1)
    return file.getvalue()

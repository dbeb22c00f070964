"""From files to views: masked, reduced in linear light, undistorted."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import cv2
import numpy as np

from ..formats.errors import InputError, LimitError
from ..geometry.camera import Camera
from .images.masks import read_mask
from .images.photos import decode
from .images.pixels import Pixels, resize, scaled, straight, to_half
from .images.resampling import resample
from .inventory import Shot
from .memory import decoding_threads, is_out_of_memory, too_large
from .options import OPTIONS
from .pose_files.lens import Lens, turn_matrix
from .views import View, Window

_WARP_STEP = 8  # pixels; a lens is smooth enough to be interpolated between points this far apart

Result = TypeVar("Result")


def for_each(read: Callable[[Shot], Result], shots: Sequence[Shot]) -> Iterator[Result | InputError]:
    """In order. A file that cannot be read gives its error in place of a result."""

    def attempt(shot: Shot) -> Result | InputError:
        try:
            return read(shot)
        except LimitError:
            raise
        except InputError as error:
            return copy(error)  # without the traceback, which holds whole pictures
        except (MemoryError, cv2.error) as error:
            if is_out_of_memory(error):
                raise too_large(shot.photo.path) from None
            raise

    pool = ThreadPoolExecutor(decoding_threads([shot.photo.size for shot in shots]))
    try:
        yield from pool.map(attempt, shots)
    finally:
        pool.shutdown(cancel_futures=True)


def spread(items: Sequence[Result], count: int) -> list[Result]:
    """At most `count`, from first to last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def working_sizes(shots: Sequence[Shot], resolution: int) -> dict[str, tuple[int, int]]:
    """By camera key."""
    cameras = defaultdict(list)
    for shot in shots:
        cameras[shot.photo.camera_key].append(shot)
    sizes = {}
    for key, own in cameras.items():
        size = own[0].photo.size
        masked = [shot for shot in own if shot.mask or shot.photo.has_alpha] if max(size) > resolution else []
        spans = [span for span in for_each(_span, spread(masked, OPTIONS.measured_masks)) if isinstance(span, float)]
        span = max(float(np.median(spans)) if spans else OPTIONS.unmasked_span, 1 / OPTIONS.longest_frame)
        sizes[key] = scaled(size, resolution / (span * max(size)))
    return sizes


def read_picture(shot: Shot, size: tuple[int, int], masked: bool = True) -> tuple[np.ndarray, np.ndarray | None]:
    """Linear colour [H, W, 3], times the mask if `masked`, and the mask [H, W]: float32, not undistorted."""
    return _picture(shot, _decoded(shot, size), size, masked)


def _decoded(shot: Shot, size: tuple[int, int]) -> Pixels:
    # A JPEG's own reduction averages encoded values, which dims highlights: leave the last halving to us.
    return decode(shot.photo, (2 * size[0], 2 * size[1]))


def _picture(shot: Shot, pixels: Pixels, size: tuple[int, int], masked: bool) -> tuple[np.ndarray, np.ndarray | None]:
    color, alpha = pixels.linear(), pixels.coverage()
    mask = _mask(shot, alpha, (color.shape[1], color.shape[0]))
    if (weight := mask if masked else alpha) is not None:  # what lies under a cut-out must not bleed into its edge
        cv2.multiply(color, cv2.merge([weight] * 3), dst=color)
    color, mask = resize(color, size), None if mask is None else resize(mask, size)
    if not masked and alpha is not None:
        color = straight(color, resize(alpha, size))
    if _must_be_mirrored(shot):
        return cv2.flip(color, 1), None if mask is None else cv2.flip(mask, 1)
    return color, mask


def _must_be_mirrored(shot: Shot) -> bool:
    """A pose can be turned back, but not mirrored back."""
    return shot.pose_upright and shot.photo.orientation.mirrored


def _read_window(shot: Shot, size: tuple[int, int], window: Window) -> tuple[np.ndarray, np.ndarray | None]:
    """That part of an unmasked `read_picture`. Where it can, it spares the rest the time and memory of floats."""
    pixels, (left, top, width, height) = _decoded(shot, size), window
    part, factor = np.s_[top : top + height, left : left + width], len(pixels.values) // size[1]
    whole_pixels = pixels.values.shape[1::-1] == (factor * size[0], factor * size[1])
    if not whole_pixels or pixels.alpha is not None or _must_be_mirrored(shot):
        color, mask = _picture(shot, pixels, size, masked=False)
        return color[part], None if mask is None else mask[part]
    mask = _mask(shot, None, (factor * size[0], factor * size[1]))
    values = pixels.values[factor * top : factor * (top + height), factor * left : factor * (left + width)]
    color = resize(replace(pixels, values=values).linear(), (values.shape[1] // factor, len(values) // factor))
    return color, None if mask is None else resize(mask, size)[part]


def develop_window(shot: Shot, size: tuple[int, int], window: Window) -> tuple[np.ndarray, np.ndarray | None]:
    """A part of the undistorted frame of this `size`: colour, not multiplied by the mask, and the mask."""
    lens, (left, top, width, height) = sensor_camera(shot, size)[0], window
    if lens.distortion is None:
        return _read_window(shot, size, window)
    step = _WARP_STEP
    columns, rows = (np.arange(-step, side + step, step) + (step - 1) / 2 for side in (width, height))
    coarse = lens.distorted(np.stack(np.meshgrid(left + columns, top + rows), axis=-1)).astype(np.float32)
    low = np.clip(coarse.min((0, 1)).astype(int), 0, np.subtract(size, 1))
    high = np.maximum(coarse.max((0, 1)).astype(int), low) + 1
    source = cv2.resize(coarse - low.astype(np.float32), None, fx=step, fy=step)[step:, step:][:height, :width]
    left, top, width, height = map(int, (*low, *(high - low)))
    color, mask = _read_window(shot, size, (left, top, width, height))
    return resample(color, source), None if mask is None else resample(mask, source)


def develop(shot: Shot, size: tuple[int, int], masked: bool = True) -> View:
    color, mask = read_picture(shot, size, masked)
    lens, camera = sensor_camera(shot, size)
    valid = None
    if warp := _warp(lens):
        source, valid = warp
        color = resample(color, source)
        if mask is not None:
            mask = resample(mask, source)
            color = np.minimum(color, mask[..., None]) if masked else color
        if valid is not None:
            color[~valid] = 0
            mask = None if mask is None else mask * valid
            valid = valid.copy()
    mask = None if mask is None else to_half(mask)
    return View(shot.photo.name, camera, to_half(color), mask, valid, axis=shot.pose.axis if shot.pose else None)


def sensor_camera(shot: Shot, size: tuple[int, int]) -> tuple[Lens, Camera]:
    """The lens and the pinhole of the stored picture, reduced to `size`."""
    assert shot.pose is not None
    orientation = shot.photo.orientation
    turns = -orientation.turns if shot.pose_upright else 0
    lens = shot.pose.lens_for(orientation.swap(shot.photo.size) if shot.pose_upright else shot.photo.size)
    lens = lens.turned(turns).resized(*size)
    pose = shot.pose.world_to_camera.copy()
    pose[:3] = turn_matrix(turns) @ pose[:3]
    return lens, lens.pinhole(pose)


def _mask(shot: Shot, alpha: np.ndarray | None, size: tuple[int, int]) -> np.ndarray | None:
    """Laid on the stored photo. `alpha` has this size already."""
    if shot.mask is None:
        return alpha
    if shot.mask_upright:
        own, photo = shot.mask.orientation, shot.photo.orientation
        mask = np.ascontiguousarray(photo.stored(own.upright(read_mask(shot.mask, own.swap(photo.swap(size))))))
    else:
        mask = read_mask(shot.mask, size)
    mask = 1 - mask if shot.mask_inverted else mask
    # Both describe one outline, so their product would count its soft edge twice.
    return mask if alpha is None else np.minimum(mask, alpha)


def _span(shot: Shot) -> float | None:
    """The longest side of the subject's bounding box, as a share of the frame's."""
    mask = _mask(shot, None if shot.mask else decode(shot.photo).coverage(), shot.photo.size)
    if mask is None:
        return None
    *_, width, height = cv2.boundingRect((mask > 0.5).astype(np.uint8))
    return max(width, height) / max(mask.shape) or None


@lru_cache(maxsize=4)
def _warp(lens: Lens) -> tuple[np.ndarray, np.ndarray | None] | None:
    """Where each pinhole pixel lies in the photo [H, W, 2], and whether it does. None if nothing moves."""
    if lens.distortion is None:
        return None
    grid = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), axis=-1)
    source = lens.distorted(grid)
    if np.abs(source - grid).max() < 0.02:
        return None
    valid = ((source >= -0.5) & (source <= [lens.width - 0.5, lens.height - 0.5])).all(axis=-1)
    if min(lens.width, lens.height) > 1:  # past the range it was fitted on, a polynomial folds back into the picture
        down, right = np.gradient(source, axis=(0, 1))
        valid &= right[..., 0] * down[..., 1] > right[..., 1] * down[..., 0]
    return source.astype(np.float32), None if valid.all() else valid

"""The photo source of a capture that was read from files: each subject at 1, 1/2, 1/4, ... of its photo's size.

The crop is known only once there are poses and masks, and few stages need the finest levels. So a level is decoded when
it is first asked for, and then kept on disk. Beyond a budget, the photo's own file is the most compact store of it.
"""

import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from .color.card import Card
from .develop import develop_window
from .images.pixels import scaled, to_half
from .inventory import Shot
from .memory import decoding_threads
from .options import OPTIONS
from .views import PhotoSource, View, Window


class PhotoPyramid(PhotoSource):
    def __init__(self, shots: Iterable[Shot], card: Card | None, cache_folder: Path) -> None:
        self._shots, self._card = {shot.photo.name: shot for shot in shots}, card
        self._levels = _DiskCache(cache_folder)
        self._decoding = threading.Semaphore(decoding_threads([shot.photo.size for shot in self._shots.values()]))

    def finest_zoom(self, view: View) -> float:
        return self._shots[view.name].photo.size[0] / view.camera.width

    def reading_ahead(self, views: list[View], read: Callable[[View], object]) -> Iterator[Callable[[], object]]:
        return (partial(read, view) for view in views if not self._levels.full)

    def _bare(self, view: View) -> View:
        return replace(view, mask=None, valid=None)

    def _crop(self, view: View, window: Window, scale: float) -> View:
        shot = self._shots[view.name]
        halvings = math.floor(math.log2(shot.photo.size[0] / (view.camera.width * max(scale, 1))))
        size = scaled(shot.photo.size, 0.5**halvings)
        zoom = np.divide(size, (view.camera.width, view.camera.height))
        low, high = (np.round(zoom * corner).astype(int) for corner in (window[:2], np.add(window[:2], window[2:])))
        left, top, width, height = map(int, (*low, *(high - low)))
        window = left, top, width, height
        planes = self._levels.get((view.name, size, window), lambda: self._develop(shot, size, window))

        def enlarged(plane: np.ndarray) -> np.ndarray:
            to_view = np.column_stack([np.diag(1 / zoom), (low + 0.5) / zoom - 0.5])
            flags, border = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
            return cv2.warpAffine(plane.astype(np.float32), to_view, (width, height), flags=flags, borderMode=border)

        mask = None
        if view.mask is not None and len(planes) == 1:
            mask = enlarged(view.mask)
        elif view.mask is not None:  # the photo's own mask is finer, but the view's may have been cut to a box
            mask = planes[1] * enlarged(cv2.dilate((view.mask > 0).astype(np.uint8), np.ones((3, 3), np.uint8)))
            mask = mask if view.added is None else np.maximum(mask, enlarged(view.added))
        valid = None if view.valid is None else enlarged(view.valid) > 0.99
        camera = view.camera.resized(*size).cropped(*window)
        return replace(view, camera=camera, color=planes[0], mask=mask, valid=valid)

    def _develop(self, shot: Shot, size: tuple[int, int], window: Window) -> list[np.ndarray]:
        """The colour, and the mask if the photo has its own."""
        with self._decoding:
            color, mask = develop_window(shot, size, window)
        color = self._card.corrected(color) if self._card else color
        return [to_half(plane) for plane in (color, mask) if plane is not None]


class _DiskCache:
    """Arrays in a file without a name. It goes however the process ends, so it is never stale or left in a result."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self.full = False  # whether the last arrays were turned away
        self._file: IO[bytes] | None = None
        self._places: dict[tuple, list[tuple[np.dtype, int, tuple]]] = {}  # each array's type, first byte and shape

    def get(self, key: tuple, make: Callable[[], list[np.ndarray]]) -> list[np.ndarray]:
        if self._file and key in self._places:
            with suppress(OSError):  # Some drives cannot map files.
                with self._lock:
                    mapped = [np.memmap(self._file, kind, "r", at, shape) for kind, at, shape in self._places[key]]
                return [np.array(array) for array in mapped]  # Outside the lock, so that threads copy at once.
        arrays = make()
        with self._lock, suppress(OSError):  # what cannot be kept is made again
            self._keep(key, arrays)
        self.full = key not in self._places
        return arrays

    def _keep(self, key: tuple, arrays: list[np.ndarray]) -> None:
        """Nothing is evicted: stages go through the photos in order, so the oldest is the next one needed."""
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start = self._file.seek(0, 2)
        room = min(OPTIONS.pyramid_bytes, shutil.disk_usage(self._folder).free)  # so at most half of what was free
        if start + sum(array.nbytes for array in arrays) <= room:
            places = []
            for array in arrays:
                places.append((array.dtype, self._file.tell(), array.shape))
                array.tofile(self._file)
            self._places[key] = places

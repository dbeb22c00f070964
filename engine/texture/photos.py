"""Reading the photos for the textures: calibrated, and as fine as the texels."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from ..capture.develop import spread
from ..capture.images.pixels import to_half
from ..capture.views import Capture, View
from ..geometry.camera import Camera
from ..jit.threads import in_threads
from ..model.surface import pixel_width
from ..stereo.pictures import SUBJECT, WORKING_BYTES, layout_of
from .halos import HALOS, UnsharpMask, edge_profiles, measure_sharpening
from .options import TEXTURE
from .photometry.lighting import Photometry
from .photometry.mesh_views import reframed
from .photometry.response import is_clipped
from .solver.color import ColorPhoto
from .solver.guides import CLIPPED, GREY, Guides, encoded, zoom_between
from .solver.relief import GreyPhotos

log = logging.getLogger(__name__)

_MOST_SAMPLED = 2**24  # pixels of one picture; see `jit.sampling`


def finest_pixel(capture: Capture) -> float:
    """How wide a typical photo's own pixel is at the subject."""
    return pixel_width([view.camera for view in capture.views], SUBJECT) / capture.photos.finest_zoom(capture.views[0])


def read_grey(capture: Capture, photometry: Photometry, pixel: float) -> tuple[GreyPhotos, np.ndarray]:
    """All photos at once, with pixels as fine as `pixel` if they have them and memory allows.

    Also those pixels' darkest channel [P], where a white highlight shows best.
    """
    guides, pixel = Guides.of(photometry), max(pixel, 2 * (len(capture.views) / TEXTURE.most_pixels) ** 0.5)

    def read(index: int) -> tuple[np.ndarray, np.ndarray, Camera]:
        crop, guide = _subject(capture, index, pixel), photometry.views[index].camera
        reach = round(crop.camera.fx / guide.fx) | 1
        guides.put(
            CLIPPED, index, reframed(cv2.blur(is_clipped(crop).astype(np.float32), (reach, reach)), crop.camera, guide)
        )
        radiance = photometry.response.radiance(index, crop)
        darkest = np.minimum.reduce(cv2.split(radiance))
        return encoded(cv2.transform(radiance, GREY[None])).ravel(), encoded(darkest).ravel(), crop.camera

    greys, darkest, cameras = zip(
        *in_threads(read, range(len(capture.views)), bytes_each=_working_bytes(pixel)), strict=True
    )
    zooms = [zoom_between(view.camera, camera) for view, camera in zip(photometry.views, cameras, strict=True)]
    pixels = np.concatenate(greys)
    del greys
    return GreyPhotos(guides, pixels, layout_of(cameras), np.array(zooms)), np.concatenate(darkest)


def find_sharpening(capture: Capture, pixel: float) -> UnsharpMask | None:
    """The camera's own, as it shows in photos that are read with this `pixel`."""
    if capture.rendered:
        return None

    def profiles(index: int) -> np.ndarray:
        return edge_profiles(_subject(capture, index, pixel).color)

    chosen = spread(range(len(capture.views)), HALOS.photos)
    if found := measure_sharpening(in_threads(profiles, chosen, bytes_each=_working_bytes(pixel))):
        log.info("The camera has sharpened by %.2f, with a radius of %.2f pixels", found.amount, found.radius)
    return found


def stream_colors(
    capture: Capture, photometry: Photometry, pixel: float, sharpening: UnsharpMask | None = None
) -> Iterator[ColorPhoto]:
    """One after another, with only a few in memory, and without the camera's `sharpening`."""

    def read(index: int) -> ColorPhoto:
        crop = _subject(capture, index, pixel)
        if sharpening:
            crop = replace(crop, color=to_half(sharpening.undone(crop.color)))
        planes = cv2.split(encoded(photometry.response.radiance(index, crop)))
        # Without a flash, the finest contrast is largely the shadows of relief.
        pixels = np.array([(_sharpened(plane) if photometry.intensity else plane).ravel() for plane in planes])
        return ColorPhoto(
            index, pixels, layout_of([crop.camera]), zoom_between(photometry.views[index].camera, crop.camera)
        )

    return in_threads(read, range(len(capture.views)), bytes_each=_working_bytes(pixel))


def _working_bytes(pixel: float) -> float:
    return WORKING_BYTES * min((2 / pixel) ** 2, _MOST_SAMPLED)  # The subject is 2 across.


def _sharpened(plane: np.ndarray) -> np.ndarray:
    """Undoes the blur of reading between pixels, and between texels. No pixel passes its neighbours: no ringing."""
    taps, around = np.array([-1, 2, -1]) * TEXTURE.sharpening + [0, 1, 0], np.ones((3, 3), np.uint8)
    return np.clip(cv2.sepFilter2D(plane, -1, taps, taps), cv2.erode(plane, around), cv2.dilate(plane, around))


def _subject(capture: Capture, index: int, pixel: float) -> View:
    view = capture.views[index]
    read = partial(capture.photos.subject, view, masked=False, outlined=False)
    crop = read(pixel_width([view.camera], SUBJECT) / pixel)
    while (excess := crop.camera.width * crop.camera.height / _MOST_SAMPLED) > 1:
        crop = read(0.99 * crop.camera.fx / view.camera.fx / excess**0.5)
    return crop

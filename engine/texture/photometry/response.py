"""A camera's response, with the shoulder and the local tone mapping that phones add."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ...capture.views import PhotoSource, View
from ...formats.srgb import linear_to_srgb, srgb_to_linear
from ...geometry.camera import Camera
from .mesh_views import reframed
from .options import PHOTOMETRY

FALLOFF_TERMS = 1


def thumbnail(photos: PhotoSource, view: View) -> View:
    """Of the whole frame."""
    frame, side = View(view.name, view.camera, view.color), max(view.camera.width, view.camera.height)
    return photos.subject(frame, min(PHOTOMETRY.thumbnail / side, 1), masked=False)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a pixel's gain may depend on besides its photo, over the whole frame."""

    camera: Camera
    terms: np.ndarray  # [H, W, T]: its place in the frame, then the log brightness around it at several widths

    @classmethod
    def of(cls, view: View, photos: PhotoSource) -> "Surroundings":
        small = thumbnail(photos, view)
        camera, logs = small.camera, np.log(small.color.astype(np.float32).mean(2) + 0.01)
        x, y = np.meshgrid(
            (np.arange(camera.width) + 0.5 - camera.cx) / camera.fx,
            (np.arange(camera.height) + 0.5 - camera.cy) / camera.fy,
        )
        blurs = [cv2.GaussianBlur(logs, (0, 0), width * max(logs.shape)) for width in PHOTOMETRY.surroundings]
        return cls(camera, np.dstack([x * x + y * y, *blurs]).astype(np.float32))


@dataclass(frozen=True, eq=False)
class CameraResponse:
    """Of V photos. Radiance is a photo's linear value times the exponential of curve, local gain and photo's gain."""

    curve: np.ndarray  # [knots] at `PHOTOMETRY.knots`
    local: np.ndarray  # [T] the weights of the `Surroundings`' terms
    gains: np.ndarray  # [V, 3]
    surroundings: list[Surroundings]  # empty for renders

    @classmethod
    def neutral(cls, photos: int) -> "CameraResponse":
        return cls(np.zeros(len(PHOTOMETRY.knots)), np.zeros(0), np.zeros((photos, 3)), [])

    @cached_property
    def _table(self) -> np.ndarray:
        """[65536] the curve applied to every float16."""
        linear = np.nan_to_num(np.arange(65536, dtype=np.uint16).view(np.float16).astype(np.float32)).clip(0, 16)
        return (linear * np.exp(np.interp(linear_to_srgb(linear), PHOTOMETRY.knots, self.curve))).astype(np.float32)

    def radiance(self, index: int, view: View) -> np.ndarray:
        """[H, W, 3] float32, of any crop and size `view` of that photo."""
        radiance = self._table[np.ascontiguousarray(view.color, np.float16).view(np.uint16)]
        gain = np.exp(self.gains[index]).astype(np.float32)
        if not self.surroundings:
            return radiance * gain
        around = self.surroundings[index]
        radiance *= reframed(np.exp(around.terms @ self.local)[..., None] * gain, around.camera, view.camera)
        return radiance


def is_clipped(view: View) -> np.ndarray:
    """[H, W] where some channel only says "at least this bright"."""
    ceiling = np.float16(srgb_to_linear(np.array(PHOTOMETRY.clipped))).view(np.int16)
    red, green, blue = np.moveaxis(np.ascontiguousarray(view.color, np.float16).view(np.int16), 2, 0)
    return np.maximum(np.maximum(red, green), blue) > ceiling  # The bits of positive floats sort as they do.

"""Photos as a model is compared with them: cropped to the subject, reduced, and encoded for display."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..capture.views import View
from ..formats.srgb import linear_to_srgb
from ..geometry.camera import Camera
from ..jit.planes import Planes
from .options import VIEWS

BOUNCE_SCALE = 1000.0  # watts; radiance per single watt is too small for float16


class Photo(NamedTuple):
    """Names for a target's six planes."""

    color: Planes  # [3] display values
    ceiling: Tensor  # the display value above which a channel is clipped
    mask: Tensor
    valid: Tensor  # 1 where the photo has data

    @classmethod
    def of(cls, planes: Planes) -> Photo:
        return cls(planes[:3], *planes[3:])


class TracedLight(NamedTuple):
    bounce: Tensor  # [3, H, W] float16, radiance from a flash of BOUNCE_SCALE
    unshadowed: Tensor  # [1, H, W] float16, 1 where the flash is not blocked


@dataclass(eq=False)
class Target:
    index: int  # of the view
    camera: Camera  # in the working frame
    photo: Tensor  # [6, H, W] float16, the planes of a `Photo`
    masked: bool  # if not, the mask plane is 1 and says nothing
    light: TracedLight
    round: int = 0  # of the view

    @property
    def color(self) -> Tensor:
        return self.photo[:3].float()

    @property
    def clipped(self) -> Tensor:
        return self.photo[:3] > Photo.of(self.photo).ceiling

    @property
    def mask(self) -> Tensor:
        return Photo.of(self.photo).mask.float()

    @property
    def valid(self) -> Tensor:
        return Photo.of(self.photo).valid.float()


def make_target(index: int, view: View, reduction: int, outline: np.ndarray, device: torch.device) -> Target:
    """`outline` [N, 3] are points of the subject: what they cover is kept even where the mask has missed it."""
    camera = view.camera
    pixels, depth = camera.project(outline)
    pixels = pixels[depth > 0]
    if view.mask is not None and view.mask.any():
        rows, columns = np.flatnonzero(view.mask.any(1)), np.flatnonzero(view.mask.any(0))
        pixels = np.r_[pixels, [[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]]]
    size = np.array([camera.width, camera.height])
    low, high = (pixels.min(0), pixels.max(0)) if len(pixels) else (0 * size, size)
    low = np.clip(low - VIEWS.margin, 0, np.maximum(size - 4 * reduction, 0)).astype(int)
    reduced = np.maximum((np.clip(high + VIEWS.margin, low + 4 * reduction, size) - low).astype(int) // reduction, 1)
    (left, top), (width, height) = low.tolist(), (reduced * reduction).tolist()
    window = np.s_[top : top + height, left : left + width]

    planes = torch.ones(5, height, width)
    color, mask, valid = planes.split([3, 1, 1])
    color[:] = torch.from_numpy(view.color[window]).permute(2, 0, 1)
    if view.mask is not None:
        mask[:] = torch.from_numpy(view.mask[window])
    if view.valid is not None:
        valid[:] = torch.from_numpy(cv2.erode(view.valid[window].astype(np.uint8), np.ones((3, 3), np.uint8)))
    # One clipped pixel makes the average of its block a lower bound too.
    any_clipped = torch.nn.functional.max_pool2d((color.amax(0) > VIEWS.clipped * mask).float(), reduction)
    color, mask, valid = torch.nn.functional.avg_pool2d(planes, reduction).split([3, 1, 1])
    ceiling = VIEWS.clipped * mask * torch.where(any_clipped > 0, 1 / reduction, 1.0)
    photo = torch.cat([linear_to_srgb(color), linear_to_srgb(ceiling), mask, valid > 0.999]).to(device, torch.float16)
    light = TracedLight(torch.zeros_like(photo[:3]), torch.ones_like(photo[:1]))
    cropped = camera.cropped(left, top, width, height).resized(width // reduction, height // reduction)
    return Target(index, cropped, photo, view.mask is not None, light, view.round)

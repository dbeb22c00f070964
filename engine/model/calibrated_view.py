"""A photo after calibration: what the fit hands to the mesher."""

from __future__ import annotations

from dataclasses import dataclass

from torch import Tensor

from ..geometry.camera import Camera


@dataclass(eq=False)
class CalibratedView:
    """Tensors are float16 on the CPU. The camera is cropped to the subject, with a margin where the photo has one."""

    camera: Camera
    direct: Tensor  # [3, H, W] radiance due to the flash's direct light alone, premultiplied by coverage
    trust: Tensor  # [H, W] 0..1; 0 in the flash's shadow and where the photo has no data
    clipped: Tensor  # [3, H, W] bool; `direct` is only a lower bound there
    mask: Tensor | None  # [H, W] the subject's share of each pixel
    exact_mask: bool  # the mask is a renderer's alpha, true to a fraction of a pixel

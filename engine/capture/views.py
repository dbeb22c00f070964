"""A capture in memory: what `engine.capture` reads and `engine.fit` takes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..geometry.camera import Camera


@dataclass(eq=False)
class View:
    """One undistorted photo at working resolution, turned as the sensor saw it: all share one flash offset."""

    name: str  # the photo's path inside the capture, with forward slashes
    camera: Camera
    color: np.ndarray  # [H, W, 3] float16, linear sRGB, 1 where the sensor clips; multiplied by `mask` if there is one
    mask: np.ndarray | None = None  # [H, W] float16, the subject's share of each pixel
    valid: np.ndarray | None = None  # [H, W] bool, False where undistortion left no data; None if all is valid
    exposure: float = 1.0  # what EXIF predicts for this photo's brightness, relative to the capture's median


@dataclass(eq=False)
class Ground:
    """The table under the subject. It is no part of the result, but it throws light on the subject."""

    normal: np.ndarray  # [3], unit, towards the subject
    height: float  # points p of the plane have normal · p = height
    color: np.ndarray  # [3], its median linear colour in the photos around the subject, at exposure 1


@dataclass(eq=False)
class Capture:
    views: list[View]  # sorted by name
    points: np.ndarray | None = None  # [P, 3] sparse points from structure from motion
    light_position: np.ndarray | None = None  # [3] in the camera's frame, if known
    flash_watts: float | None = None  # the power of a Blender point light, if known
    rendered: bool = False  # synthetic pictures: one exposure, no vignetting, no room light, exact masks
    ground: Ground | None = None
    warnings: list[str] = field(default_factory=list)

"""Turns a turntable's photo that features could not pose until its outline fits those of the others.

A plane through two lenses that grazes the subject shows in both photos as a line that touches the outline.
"""

from dataclasses import replace

import cv2
import numpy as np
from scipy.optimize import minimize_scalar
from skimage.measure import find_contours

from ..capture.develop import spread
from ..capture.names import listed
from ..capture.views import Capture, View
from ..geometry.camera import Camera
from .options import OPTIONS


def confirm_angles(capture: Capture) -> Capture:
    """With each guessed pose settled by the masks. A photo whose outline fits at no angle is left out."""
    if all(view.axis is None for view in capture.views):
        return capture
    masks = [np.zeros((1, 1)) if view.mask is None else view.mask for view in capture.views]
    views, unfit = [], []
    for view, camera, miss in zip(capture.views, *settle_angles(capture.views, masks), strict=True):
        if miss < OPTIONS.outline_miss * max(camera.width, camera.height):
            views.append(replace(view, camera=camera, axis=None))
        else:
            unfit.append(view.name)
    cure = "Correct their masks, or stand the subject on a patterned sheet that turns with it."
    warning = (
        f"No pose, so left out: {listed(unfit)}. They show too little pattern, and their outlines fit no angle. {cure}"
    )
    warnings = capture.warnings + [warning] * bool(unfit)
    return replace(capture, views=views, warnings=warnings, left_out=capture.left_out + len(unfit))


def settle_angles(views: list[View], masks: list[np.ndarray]) -> tuple[list[Camera], list[float]]:
    """Each view's camera, and by how many pixels its outline typically still misses; 0 where the pose was known."""
    cameras, misses = [view.camera for view in views], [0.0] * len(views)
    if all(view.axis is None for view in views):
        return cameras, misses
    known = [(view, mask) for view, mask in zip(views, masks, strict=True) if view.axis is None and (mask > 0.5).any()]
    others = [_Outline(view, mask) for view, mask in spread(known, OPTIONS.teaching_views)]
    for index, view in enumerate(views):
        if view.axis is not None:
            cameras[index], misses[index] = _settle(view, masks[index], others)
    return cameras, misses


class _Outline:
    """The corners of a mask's convex hull."""

    def __init__(self, view: View, mask: np.ndarray) -> None:
        contour = np.concatenate(find_contours(np.pad(mask.astype(float), 1), 0.5))[:, ::-1] - 0.5
        x, y = cv2.convexHull(contour.astype(np.float32))[:, 0].astype(float).T
        self.camera, self.rays = view.camera, view.camera.rays(x, y)
        self.rays /= np.linalg.norm(self.rays, axis=1, keepdims=True)
        shown = np.ones(mask.shape, bool) if view.valid is None else view.valid
        inner = cv2.erode(shown.astype(np.uint8), np.ones((5, 5), np.uint8), borderValue=(0,))
        self.cut = inner[y.astype(int).clip(0, len(mask) - 1), x.astype(int).clip(0, mask.shape[1] - 1)] == 0


def _settle(view: View, mask: np.ndarray, others: list[_Outline]) -> tuple[Camera, float]:
    if not (mask > 0.5).any():
        return view.camera, np.inf
    own = _Outline(view, mask)

    def turned(angle: float) -> Camera:
        assert view.axis is not None
        return replace(view.camera, world_to_camera=view.axis.turned(view.camera.world_to_camera, angle))

    def cost(angle: float) -> float:
        gaps = _gaps(own, turned(angle), others)
        return float(np.log1p((gaps / OPTIONS.outline_error) ** 2).mean()) if len(gaps) else 1e9

    step = np.radians(1)
    best = min(step * np.arange(-OPTIONS.angle_reach, OPTIONS.angle_reach + 1), key=cost)
    camera = turned(minimize_scalar(cost, bounds=(best - step, best + step), options={"xatol": 1e-6}).x)
    gaps = _gaps(own, camera, others)
    return camera, float(np.median(np.abs(gaps))) if len(gaps) >= OPTIONS.fewest_tangents else np.inf


def _gaps(own: _Outline, camera: Camera, others: list[_Outline]) -> np.ndarray:
    """Pixels between the planes that graze the own outline, seen by `camera`, and those that graze each other one."""
    rays, gaps = own.rays @ own.camera.rotation.T @ camera.rotation, []
    middle = rays.mean(0)
    for other in others:
        baseline = other.camera.position - camera.position
        baseline /= np.linalg.norm(baseline) + 1e-30
        towards = middle - (middle @ baseline) * baseline
        lever = float(np.linalg.norm(towards))
        if lever < 0.4:  # from opposite sides, the line between the lenses may pass through the subject
            continue
        axes = np.stack([towards, np.cross(baseline, towards)], 1)  # about the baseline
        first, second = (np.arctan2(*(each @ axes).T[::-1]) for each in (rays, other.rays))
        for extreme in (np.argmin, np.argmax):
            i, j = extreme(first), extreme(second)
            if not (own.cut[i] or other.cut[j]):
                gaps.append((first[i] - second[j]) * lever * camera.fx)
    return np.array(gaps)

"""The flash leaves a thin shadow along one side of the subject, which a segmenter takes for a part of it."""

import cv2
import numpy as np

from ..capture.views import View
from ..geometry.hull import signed_distance
from .angles import outline_misfit
from .background import blur, grey
from .options import OPTIONS


def without_shadows(views: list[View], masks: list[np.ndarray]) -> list[np.ndarray]:
    """The masks [H, W] less their shadows, if that makes them agree better in 3D. Cutting a dark rim does not."""
    total = np.zeros(2)  # The flash is fixed to the sensor, so all shadows fall the same way.
    for view, mask in zip(views, masks, strict=True):
        dark, _, outward = _dark_seam(view, mask)
        total += outward[dark].sum(0)
    direction = total / (np.linalg.norm(total) + 1e-9)
    trimmed = []
    for view, mask in zip(views, masks, strict=True):
        dark, rim, outward = _dark_seam(view, mask)
        shadow = dark & (outward @ direction > 0)
        # A sliver of background may be left beyond the shadow.
        beyond = rim & (cv2.dilate(shadow.astype(np.uint8), _disc(1)) > 0)
        left = (mask > 0.5) & ~shadow
        left &= ~beyond | (cv2.morphologyEx(left.astype(np.uint8), cv2.MORPH_OPEN, _disc(1)) > 0)
        changed = cv2.dilate(shadow.astype(np.uint8), _disc(2)) > 0
        trimmed.append(np.where(changed, np.minimum(mask, blur(left.astype(np.float32), 0.6)), mask))
    return trimmed if outline_misfit(views, trimmed) < outline_misfit(views, masks) else masks


def _dark_seam(view: View, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[H, W] each: what lies along the outline and is darker than both its sides; the outermost pixels; and the
    direction out of the mask [H, W, 2]."""
    reach = max(2, round(OPTIONS.shadow_width * max(mask.shape)))
    brightness, inside = grey(view.color.astype(np.float32)), signed_distance(mask > 0.5)
    sides = cv2.morphologyEx(brightness, cv2.MORPH_CLOSE, _disc(reach // 2 + 1))
    # Only beside a body: a thin dark part is all seam.
    beside_body = cv2.dilate((inside > reach / 2 + 1).astype(np.uint8), _disc(reach + 2)) > 0
    dark = (brightness < OPTIONS.shadow_darkness * sides) & (inside > 0) & (inside < reach) & beside_body
    count, parts = cv2.connectedComponents(dark.astype(np.uint8))
    rim = (inside > 0) & (inside < 2)
    outward = -np.stack(np.gradient(blur(inside, 2))[::-1], -1)
    return dark & (np.bincount(parts[rim], minlength=count) > 0)[parts], rim, outward


def _disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)

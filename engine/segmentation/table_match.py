"""Where a photo shows the table itself: neighbouring photos, laid on it by way of the table's plane, have its pattern.

Unlike the table's map, this needs no guess of the subject, so it holds in gaps that few photos look into.
"""

import cv2
import numpy as np

from ..capture.images.pixels import to_single
from ..capture.views import View
from ..geometry.camera import Camera
from ..geometry.layout import Plane
from .background import blur, grey
from .options import OPTIONS


def table_match(view: View, others: list[View], table: Plane) -> np.ndarray:
    """[H, W] float32, the second highest correlation with one of `others`. The subject's foot matches too."""
    camera = view.camera
    apart = np.degrees(np.arccos((np.array([x.camera.rotation[2] for x in others]) @ camera.rotation[2]).clip(-1, 1)))
    partners = [others[index] for index in np.argsort(apart) if apart[index] > OPTIONS.partner_angle]
    own = _detail(_log_grey(view))
    contrast, best, second = _local(own * own) + OPTIONS.match_noise, np.zeros_like(own), np.zeros_like(own)
    for other in partners[: OPTIONS.table_partners]:
        way = _from_table(camera, table) @ np.linalg.pinv(_from_table(other.camera, table))
        seen = _detail(cv2.warpPerspective(_log_grey(other), way, own.shape[::-1], borderMode=cv2.BORDER_REPLICATE))
        match = _local(own * seen) / np.sqrt(contrast * (_local(seen * seen) + OPTIONS.match_noise))
        best, second = np.maximum(best, match), np.maximum(second, np.minimum(best, match))
    return cv2.erode(second, np.ones((3, 3), np.uint8))  # The window reaches over outlines.


def _from_table(camera: Camera, table: Plane) -> np.ndarray:
    """[3, 3] from places on it to pixels, whose centres are whole numbers."""
    places = np.column_stack([*np.linalg.svd(table.normal[None])[2][1:], table.normal * table.height])
    to_centres = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
    return to_centres @ camera.intrinsics @ camera.world_to_camera[:3] @ np.vstack([places, [0, 0, 1]])


def _log_grey(view: View) -> np.ndarray:
    return np.log(grey(to_single(view.color)).clip(0) + OPTIONS.log_offset / 4)


def _detail(logs: np.ndarray) -> np.ndarray:
    """Clipped, so that an outline nearby does not outweigh the pattern, and less what curved shading leaves."""
    fine = (blur(logs, 0.6) - blur(logs, 1.2)).clip(-OPTIONS.strongest_pattern, OPTIONS.strongest_pattern)
    return fine - blur(fine, 1.5)


def _local(values: np.ndarray) -> np.ndarray:
    return blur(values, OPTIONS.match_window)

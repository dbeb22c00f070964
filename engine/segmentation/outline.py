"""From coarse odds to a mask whose soft edge lies on the photo's own."""

import cv2
import numpy as np
from scipy import ndimage

from ..geometry.hull import signed_distance
from .background import blur, grey
from .options import OPTIONS


def fitted_mask(log_odds: np.ndarray, color: np.ndarray) -> np.ndarray:
    """[H, W] float32 for linear `color` [H, W, 3]; `log_odds` may be smaller."""
    height, width = color.shape[:2]
    reach = max(1.0, width / log_odds.shape[1])  # how far off the coarse outline may be
    mask = cv2.resize(log_odds, (width, height), interpolation=cv2.INTER_CUBIC) > 0
    mask = ~_without_specks(~_without_specks(mask))
    encoded = np.sqrt(np.maximum(color.astype(np.float32), 0))
    inside = signed_distance(mask)

    # Near the outline a pixel is a blend of the colours just inside and just outside.
    margin = 0.6 * reach
    subject, background = (_mean_of(encoded, side, 2 * margin) for side in (inside > margin, inside < -margin))
    span = subject - background
    contrast = grey(span * span)
    blend = (grey((encoded - background) * span) / (contrast + 1e-9)).clip(0, 1)
    trust = contrast / (contrast + OPTIONS.edge_contrast**2) * (np.abs(inside) < 1.2 * reach)
    share = trust * blend + (1 - trust) * blur(mask.astype(np.float32), 0.8)
    return ((blur(share, 0.5) - 0.5) * OPTIONS.edge_steepness + 0.5).clip(0, 1)


def _mean_of(values: np.ndarray, chosen: np.ndarray, sigma: float) -> np.ndarray:
    """The local mean of the chosen pixels; of all where none is near, as on a thin part."""
    weight = chosen.astype(np.float32) + 1e-3
    return blur(values * weight[..., None], sigma) / blur(weight, sigma)[..., None]


def _without_specks(mask: np.ndarray) -> np.ndarray:
    parts = ndimage.label(mask)[0]
    return mask & (np.bincount(parts.ravel()) >= OPTIONS.speck * mask.size)[parts]

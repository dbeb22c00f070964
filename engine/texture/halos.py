"""A phone's sharpening, measured and undone. It rims every edge with a halo, and makes a fine pattern too strong.

No lens lets an edge overshoot, so the typical profile of the photos' edges tells the unsharp mask that was used.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import ndtr

from ..capture.images.pixels import to_single


@dataclass(frozen=True)
class HaloOptions:
    """Lengths are in pixels, and brightness is √linear: about what a camera sharpens."""

    photos: int = 6  # that are measured
    most_edges: int = 20_000  # in each, for time
    reach: int = 10  # of a profile, to each side
    plateau: int = 3  # at its ends, which give its two levels
    least_step: float = 0.1  # between those; noise and compression distort a fainter edge
    roughest: float = 0.06  # of the step, by which the plateaus may vary
    sharpest: float = 0.25  # the share of the edges that count; on a blurred one a mask leaves no halo
    fewest_edges: int = 50
    least_overshoot: float = 0.03  # of the step, on both sides; the flash's shadow rims only one
    feigned: float = 0.4  # the amount that compression and reading between pixels seem to have added
    undone: float = 0.7  # of the rest; blending the photos blurs that much, and more would fade small print
    radii: tuple[float, ...] = 0.7, 0.85, 1.0, 1.2, 1.5, 1.8, 2.2, 2.7  # of the masks that are tried
    strongest: float = 2.0  # amount
    blurs: tuple[float, ...] = 0.35, 0.42, 0.5, 0.6, 0.72, 0.86, 1.0, 1.2, 1.5  # of the edge before it


HALOS = HaloOptions()
_ACROSS = np.arange(-2 * HALOS.reach, 2 * HALOS.reach + 1, dtype=np.float32) / 2


@dataclass(frozen=True)
class UnsharpMask:
    """It adds `amount` times a picture's difference from its Gaussian blur."""

    amount: float
    radius: float

    def undone(self, color: np.ndarray) -> np.ndarray:
        """Linear `color` [H, W, 3] as it was before."""
        waves = np.fft.fftfreq(2 * int(5 * self.radius + 1) + 1)
        blur = np.exp(-2 * (np.pi * self.radius) ** 2 * (waves[:, None] ** 2 + waves**2))
        kernel = np.fft.fftshift(np.fft.ifft2(1 / (1 + self.amount * (1 - blur))).real)
        root = cv2.filter2D(_root(color), -1, kernel)
        return np.square(root, out=root)


def measure_sharpening(profiles: Iterable[np.ndarray]) -> UnsharpMask | None:
    """As much of it as is to be undone, from the `edge_profiles` of some photos."""
    edges, middle = np.concatenate(list(profiles)), len(_ACROSS) // 2
    edges = edges[np.argsort(edges[:, middle - 1] - edges[:, middle + 1])[: int(HALOS.sharpest * len(edges))]]
    if len(edges) < HALOS.fewest_edges:
        return None
    typical = np.median(edges, 0)
    if min(-typical.min(), typical.max() - 1) < HALOS.least_overshoot:
        return None
    fits = []
    for radius in HALOS.radii:
        for blur in HALOS.blurs:
            edge = ndtr(_ACROSS / blur)
            halo = edge - ndtr(_ACROSS / np.hypot(blur, radius))
            amount = float(np.clip((typical - edge) @ halo / (halo @ halo), 0, HALOS.strongest))
            fits.append((np.square(edge + amount * halo - typical).sum(), amount, radius))
    _, amount, radius = min(fits)
    return UnsharpMask(HALOS.undone * (amount - HALOS.feigned), radius) if amount > HALOS.feigned else None


def edge_profiles(color: np.ndarray) -> np.ndarray:
    """[N, K] across the clean steps of a linear picture [H, W, 3], each rising from 0 to 1."""
    grey = cv2.cvtColor(_root(color), cv2.COLOR_RGB2GRAY)
    smooth = cv2.GaussianBlur(grey, (0, 0), 1)
    right, down = (cv2.Sobel(smooth, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    slope = cv2.magnitude(right, down)
    peaks = np.argwhere((slope > HALOS.least_step / 6) & (slope >= cv2.dilate(slope, np.ones((3, 3), np.uint8))))
    row, column = peaks[:: len(peaks) // HALOS.most_edges + 1].T[..., None]
    if not len(row):
        return np.zeros((0, len(_ACROSS)), np.float32)
    x, y = (part[row, column] / slope[row, column] for part in (right, down))

    def read(picture: np.ndarray, across: np.ndarray, along: float = 0) -> np.ndarray:
        columns, rows = np.array([column + x * across - y * along, row + y * across + x * along], np.float32)
        return cv2.remap(picture, columns, rows, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REPLICATE)

    before, at, after = read(slope, np.array([-1, 0, 1])).T
    centre = ((before - after) / np.minimum(2 * (before - 2 * at + after), -1e-9)).clip(-1, 1)[:, None]
    profiles = np.mean([read(grey, centre + _ACROSS, along) for along in (-2, 0, 2)], 0)
    low, high = profiles[:, : 2 * HALOS.plateau + 1], profiles[:, -2 * HALOS.plateau - 1 :]
    step = high.mean(1) - low.mean(1)
    clean = (step > HALOS.least_step) & (low.std(1) + high.std(1) < HALOS.roughest * step)
    clean &= (profiles.min(1) > 0.02) & (profiles.max(1) < 0.97)  # Black and white cut a halo off.
    return (profiles - low.mean(1, keepdims=True))[clean] / step[clean, None]


def _root(color: np.ndarray) -> np.ndarray:
    return np.sqrt(to_single(color).clip(0))

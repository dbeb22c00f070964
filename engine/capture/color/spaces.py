"""From a file's colour encoding to linear sRGB."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import cv2
import numpy as np

from ...formats.srgb import srgb_to_linear

Curve = Callable[[np.ndarray], np.ndarray]

# x and y of red, green, blue and white, by their number in ITU-T H.273.
_PRIMARIES = {
    1: (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290),
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, 0.3127, 0.3290),
    12: (0.680, 0.320, 0.265, 0.690, 0.150, 0.060, 0.3127, 0.3290),
}
HDR_TRANSFERS = 16, 18  # PQ and HLG
ADOBE_RGB = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.3290)
_D50 = np.array([0.9642, 1.0, 0.8251])
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


_SRGB8_TABLE = np.searchsorted(srgb_to_linear((np.arange(255) + 0.5) / 255), np.linspace(0, 1, 65536)).astype(np.uint8)


def to_srgb8(linear: np.ndarray) -> np.ndarray:
    return _SRGB8_TABLE[(np.clip(linear, 0, 1, dtype=np.float32) * 65535 + 0.5).astype(np.uint16)]


@dataclass(eq=False)
class ColorSpace:
    curves: tuple[Curve, Curve, Curve] = (srgb_to_linear,) * 3
    matrix: np.ndarray | None = None  # [3, 3] to sRGB's primaries
    _tables: dict[int, np.ndarray] = field(default_factory=dict)

    def linear(self, pixels: np.ndarray) -> np.ndarray:
        """[H, W, 3] float32 in 0..1 from uint8, uint16 or floats."""
        if pixels.dtype == np.uint8:
            table = self._table(256)  # One curve for all channels is five times as fast.
            color = cv2.LUT(pixels, table[None] if np.ptp(table, axis=1).any() else table[:, 0].copy())
        elif pixels.dtype == np.uint16:
            color = np.dstack([self._table(65536)[:, channel][pixels[..., channel]] for channel in range(3)])
        else:
            color = np.nan_to_num(pixels.astype(np.float32), copy=False, posinf=1e4, neginf=0.0)
        if self.matrix is not None:
            color = cv2.transform(color, self.matrix)
        return color if self is SRGB and pixels.dtype.kind == "u" else np.clip(color, 0, 1, out=color)

    def _table(self, levels: int) -> np.ndarray:
        if levels not in self._tables:
            ramp = np.linspace(0, 1, levels)
            self._tables[levels] = np.stack([curve(ramp) for curve in self.curves], axis=1).astype(np.float32)
        return self._tables[levels]


SRGB = ColorSpace()


@lru_cache(maxsize=16)
def from_gamma(gamma: float, primaries: tuple[float, ...] = _PRIMARIES[1]) -> ColorSpace:
    return ColorSpace((lambda values: values**gamma,) * 3, _matrix(_to_xyz(primaries)))


@lru_cache(maxsize=16)
def from_code_points(primaries: int, transfer: int, full_range: bool = True) -> ColorSpace:
    """The H.273 numbers that video, HEIF and PNG carry. Ordinary video is read as sRGB, as players show it."""
    curves: dict[int, Curve] = {8: np.asarray, 16: _pq, 18: _hlg}
    matrix = _matrix(_to_xyz(_PRIMARIES.get(primaries, _PRIMARIES[1])))
    if transfer not in curves and matrix is None and full_range:
        return SRGB
    curve = curves.get(transfer, srgb_to_linear)
    return ColorSpace(
        (curve if full_range else lambda values: curve(((255 * values - 16) / 219).clip(0, 1)),) * 3, matrix
    )


@lru_cache(maxsize=16)
def from_icc(profile: bytes) -> ColorSpace | None:
    """None unless it is made of curves and a matrix. Pillow's colour management would cut these to 8 bits."""
    try:
        entries = (struct.unpack_from(">4sII", profile, 132 + 12 * i) for i in range(_uint(profile, 128)))
        tags = {name: profile[start : start + size] for name, start, size in entries}
        if b"cicp" in tags and tags[b"cicp"][9] in HDR_TRANSFERS:  # its curves then give only a tone-mapped picture
            return from_code_points(tags[b"cicp"][8], tags[b"cicp"][9])
        if profile[16:20] == b"GRAY":
            return ColorSpace((_icc_curve(tags[b"kTRC"]),) * 3)
        to_xyz = np.array([struct.unpack_from(">3i", tags[name], 8) for name in (b"rXYZ", b"gXYZ", b"bXYZ")]).T / 65536
        red, green, blue = (_icc_curve(tags[name]) for name in (b"rTRC", b"gTRC", b"bTRC"))
    except (LookupError, ValueError, struct.error):
        return None
    return ColorSpace((red, green, blue), _matrix(to_xyz))


def _uint(data: bytes, offset: int) -> int:
    return struct.unpack_from(">I", data, offset)[0]


def _icc_curve(tag: bytes) -> Curve:
    if tag[:4] == b"curv":
        table = np.frombuffer(tag, ">u2", _uint(tag, 8), 12).astype(np.float64)
        if len(table) > 1:
            return lambda values: np.interp(values, np.linspace(0, 1, len(table)), table / 65535)
        return lambda values: values ** (table[0] / 256 if len(table) else 1.0)
    kind = _uint(tag, 8) >> 16
    given = np.frombuffer(tag, ">i4", {0: 1, 1: 3, 2: 4, 3: 5, 4: 7}[kind], 12) / 65536
    gamma, a, b, c, d, e, f = np.concatenate([given, [1.0, 1, 0, 0, 0, 0, 0][len(given) :]])
    if kind == 2:
        c, e = 0.0, c
    return lambda values: np.where(values >= d, np.maximum(a * values + b, 0) ** gamma + e, c * values + f)


def _to_xyz(primaries: tuple[float, ...]) -> np.ndarray:
    x, y = np.reshape(primaries, (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])  # [3, 4]
    return xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3] / y[3])


def from_d50(xyz: np.ndarray) -> np.ndarray:
    """Linear sRGB [N, 3], not clipped, of surface colours that were measured under D50."""
    to_srgb = _matrix(np.diag(_D50))
    assert to_srgb is not None
    return xyz / _D50 @ to_srgb.T


def _matrix(to_xyz: np.ndarray) -> np.ndarray | None:
    """To linear sRGB, white staying white. None if that changes nothing."""
    source, target = _BRADFORD @ to_xyz, _BRADFORD @ _to_xyz(_PRIMARIES[1])
    matrix = np.linalg.solve(target, source * (target.sum(axis=1) / source.sum(axis=1))[:, None])
    return None if np.allclose(matrix, np.eye(3), atol=2e-3) else matrix


# HDR puts diffuse white at 75% of the HLG signal, or at 203 cd/m². We put it at a half, to keep some highlights.
def _hlg(values: np.ndarray) -> np.ndarray:
    scene = np.where(values <= 0.5, values**2 / 3, (np.exp((values - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return scene * 0.5 / 0.26496


def _pq(values: np.ndarray) -> np.ndarray:
    power = values ** (1 / 78.84375)
    nits = 10000 * (np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)) ** (1 / 0.1593017578125)
    return nits * 0.5 / 203

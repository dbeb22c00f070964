"""COLMAP's camera models as lenses.

The formulas are ours, so that pycolmap is loaded only in the solver's own process (see `sfm/process.py`). The tests
hold each of them against pycolmap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .lens import Distortion, Lens, Polynomial
from .poses import number, pixels

# In the order of their numbers in binary files. Radial terms are k, the rational model's divisor d, tangential p.
PARAMETERS = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k",
    "RADIAL": "f cx cy k k",
    "OPENCV": "fx fy cx cy k k p p",
    "OPENCV_FISHEYE": "fx fy cx cy k k k k",
    "FULL_OPENCV": "fx fy cx cy k k p p k d d d",
    "FOV": "fx fy cx cy omega",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k",
    "RADIAL_FISHEYE": "f cx cy k k",
    "THIN_PRISM_FISHEYE": "fx fy cx cy k k p p k k s s",
    "RAD_TAN_THIN_PRISM_FISHEYE": "fx fy cx cy k k k k k k p p s s s s",
    "SIMPLE_DIVISION": "f cx cy k",
    "DIVISION": "fx fy cx cy k",
    "SIMPLE_FISHEYE": "f cx cy",
    "FISHEYE": "fx fy cx cy",
    "EUCM": "fx fy cx cy alpha beta",
    "EQUIRECTANGULAR": "w h",
}


def colmap_lens(model: str, size: Sequence[object], parameters: Sequence[object]) -> Lens:
    """Raises ValueError with a cause."""
    names = PARAMETERS[model].split()
    if model == "EQUIRECTANGULAR":
        raise ValueError("its cameras are 360° panoramas, which cannot be used")
    if len(parameters) != len(names):
        raise ValueError(f"{len(parameters)} parameters do not fit the camera model {model}")
    values = [number(value, f"a parameter of {model}") for value in parameters]

    def named(*wanted: str) -> tuple[float, ...]:
        return tuple(value for name, value in zip(names, values, strict=True) if name in wanted)

    fx, fy = (number(named("f", axis)[0], "the focal length", positive=True) for axis in ("fx", "fy"))
    p1, p2 = named("p") or (0.0, 0.0)
    distortion: Distortion | None = Polynomial(named("k"), (p1, p2), named("d"), model.endswith("FISHEYE"))
    if model.endswith("PINHOLE"):
        distortion = None
    elif "PRISM" in model:
        distortion = _ThinPrism(named("k"), (p1, p2), named("s"))
    elif model in ("FOV", "SIMPLE_DIVISION", "DIVISION", "EUCM"):
        distortion = _Radial(model, named("omega", "k", "alpha", "beta"))
    cx, cy = named("cx", "cy")
    return Lens(pixels(size[0], "the width"), pixels(size[1], "the height"), fx, fy, cx, cy, distortion)


@dataclass(frozen=True)
class _Radial:
    """The models that stretch the radius by something other than a polynomial. NaN where they see nothing."""

    model: str
    terms: tuple[float, ...]

    def __call__(self, rays: np.ndarray) -> np.ndarray:
        radius = np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-12)
        if self.model == "FOV":
            omega = self.terms[0] or 1e-9
            return rays * np.arctan(2 * radius * np.tan(omega / 2)) / (radius * omega)
        if self.model == "EUCM":
            alpha, beta = self.terms
            return rays / (alpha * np.sqrt(beta * radius**2 + 1) + 1 - alpha)
        return rays * 2 / (1 + np.sqrt(1 - 4 * self.terms[0] * radius**2))


@dataclass(frozen=True)
class _ThinPrism:
    radial: tuple[float, ...]
    tangential: tuple[float, float]
    prism: tuple[float, ...]  # factors of r² for x and y, or of r² and r⁴ for x and then for y

    def __call__(self, rays: np.ndarray) -> np.ndarray:
        if len(self.prism) == 2:
            rays = Polynomial(fisheye=True)(rays)
            bent = Polynomial(self.radial, self.tangential)(rays)
        else:  # the other terms act on the radially bent ray, and the tangential ones change places
            rays = Polynomial(self.radial, fisheye=True)(rays)
            bent = Polynomial((), self.tangential[::-1])(rays)
        factors = np.reshape(self.prism, (2, -1))
        return bent + (rays**2).sum(axis=1, keepdims=True) ** np.arange(1, factors.shape[1] + 1) @ factors.T

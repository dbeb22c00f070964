"""A fitted model: surfels, the basis BRDFs that they blend, and the flash."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..jit.planes import Planes
from ..raster.interface import SurfelShapes

BrdfName = Literal["principled", "paper"]


class Material(NamedTuple):
    """Names for the five values, or planes, that a material travels as."""

    color: Planes  # [3] linear
    roughness: Tensor
    metallic: Tensor

    @classmethod
    def of(cls, planes: Planes) -> Material:
        return cls(planes[:3], *planes[3:5])


@dataclass(eq=False)
class Bases:
    color: Tensor  # [K, 3] linear
    roughness: Tensor  # [K]
    metallic: Tensor  # [K]
    brdf: BrdfName = "principled"

    def __len__(self) -> int:
        return len(self.roughness)

    def principled_values(self) -> Tensor:
        """[K, 5] colour, roughness and metallic as a Principled BSDF takes them."""
        # The paper's σ is the width of its lobe, which Blender calls roughness².
        roughness = self.roughness.sqrt() if self.brdf == "paper" else self.roughness
        return torch.cat([self.color, roughness[:, None], self.metallic[:, None]], 1)


@dataclass(eq=False)
class Flash:
    """A point light of `watts` gives radiance f · cos θ · watts / (4π d²), as in Blender."""

    offset: Tensor  # [3] in the camera's frame: x right, y down, z forward
    watts: float


@dataclass(eq=False)
class Model:
    shapes: SurfelShapes
    weights: Tensor  # [N, K], each row sums to 1
    detail: Tensor  # [N, 3] multiplies the basis colour; exactly 1 on a plain material
    bases: Bases
    flash: Flash  # the calibration's, so that a model can be drawn alone
    finish: Tensor | None = None  # [N, 2] multiplies roughness and metallic; only the texture stage sets it

    def materials(self) -> Tensor:
        """[N, 5] each surfel's Principled colour, roughness and metallic."""
        blend = self.weights @ self.bases.principled_values()
        finish = blend[:, 3:] if self.finish is None else blend[:, 3:] * self.finish
        return torch.cat([(blend[:, :3] * self.detail).clamp(max=1.0), finish], 1)

    def textured(self) -> np.ndarray:
        """[K] whether any surfel that a basis leads has detail."""
        patterned = (self.detail - 1).abs().amax(1) > 1e-3
        return torch.bincount(self.weights.argmax(1)[patterned], minlength=len(self.bases)).cpu().numpy() > 0

    def in_frame(self, origin: Tensor, unit: float) -> Model:
        """The same pictures from a world where the point p has become (p - origin) / unit."""
        means = ((self.shapes.means.double() - origin.to(self.shapes.means.device)) / unit).float()
        shapes = replace(self.shapes, means=means, scales=self.shapes.scales / unit)
        return replace(self, shapes=shapes, flash=Flash(self.flash.offset / unit, self.flash.watts / unit**2))

"""What every rasterizer takes and returns. The rules are those of gsplat 1.5.3's `rasterization_2dgs`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from ..camera import Camera


@dataclass(eq=False)
class Discs:
    """The shape of N surfels, in the world. Float32."""

    means: Tensor  # [N, 3]
    quats: Tensor  # [N, 4] wxyz, of any length; the third axis is the normal
    scales: Tensor  # [N, 2] standard deviations along the first two axes
    opacities: Tensor  # [N] in 0..1


@dataclass(eq=False)
class Raster:
    """Contiguous image planes, blended with weights w = alpha · transmittance and not divided by coverage."""

    features: Tensor  # [D, H, W] Σ w · feature
    alpha: Tensor  # [H, W] Σ w
    normal: Tensor  # [3, H, W] Σ w · normal, in the camera's frame, each normal turned towards the camera
    depth: Tensor  # [H, W] Σ w · z of the surfel's centre
    plane: Tensor  # [H, W] Σ w · (normal · centre) in the camera's frame; over `normal` · ray it gives the hit's depth
    distortion: Tensor | None  # [H, W] ΣΣ w w |z - z|, with `extras`
    median: Tensor | None  # [H, W] centre depth where transmittance passes a half, with `extras`


class Rasterizer(Protocol):
    def __call__(
        self,
        discs: Discs,
        features: Tensor,  # [N, D], any D from 0 to 30
        camera: Camera,
        *,
        extras: bool = False,
        screen_gradient: Tensor | None = None,  # [N, 2]; the backward pass overwrites it with ∂loss/∂(shift in pixels)
        near: float = 0.01,
    ) -> Raster: ...

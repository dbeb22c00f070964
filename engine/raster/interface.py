"""What every rasterizer takes and returns. The rules are those of gsplat 1.5.3's `rasterization_2dgs`."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from ..geometry.camera import Camera
from .rules import MAX_FEATURES


@dataclass(eq=False)
class SurfelShapes:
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
        shapes: SurfelShapes,
        features: Tensor,  # [N, D], any D from 0 to 30
        camera: Camera,
        *,
        extras: bool = False,
        screen_gradient: Tensor | None = None,  # [N, 2]; the backward pass overwrites it with ∂loss/∂(shift in pixels)
        near: float = 0.01,
    ) -> Raster: ...


def report_screen_gradient(transforms: Tensor, screen_gradient: Tensor | None) -> None:
    """Have the backward pass fill `screen_gradient` [N, 2] from the gradient of the ray transforms [..., N, 3, 3]."""
    if screen_gradient is None or not transforms.requires_grad:
        return
    depths = transforms.detach()[..., 2:, 2]

    def write(gradient: Tensor) -> None:
        shift = gradient[..., :2, 2]
        # gsplat leaves the transforms of culled surfels uninitialised.
        screen_gradient.detach().copy_((shift * depths).where(shift != 0, 0).reshape(-1, 2))

    transforms.register_hook(write)


def check_shapes(shapes: SurfelShapes, features: Tensor, screen_gradient: Tensor | None) -> None:
    """The kernels check no bounds, so a wrong shape must not reach them."""
    count = len(shapes.means)
    given = [shapes.means.shape, shapes.quats.shape, shapes.scales.shape, shapes.opacities.shape, features.shape]
    if given != [(count, 3), (count, 4), (count, 2), (count,), (count, *features.shape[-1:])]:
        raise ValueError(f"Means, quats, scales, opacities and features do not fit together: {given}")
    if features.shape[1] > MAX_FEATURES:
        raise ValueError(f"{features.shape[1]} features are more than the {MAX_FEATURES} that can be drawn at once")
    if screen_gradient is not None and screen_gradient.shape != (count, 2):
        raise ValueError(f"The screen gradient of {count} surfels cannot have the shape {screen_gradient.shape}")

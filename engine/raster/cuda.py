"""The CUDA rasterizer: the kernels of gsplat's `rasterization_2dgs` behind our interface.

It has not been run on a GPU. Its tests run gsplat's Python code with the native operations replaced by the reference,
and `self_check` compares it with the CPU kernels on the user's machine before it is trusted.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from ..geometry.camera import Camera
from ..jit.formula import Formula
from ..jit.planes import Planes, dot
from ..jit.transfers import upload
from . import cpu
from .interface import Raster, Rasterizer, SurfelShapes, check_shapes, report_screen_gradient
from .rules import TILE

_CHANNEL_COUNTS = (4, 8, 16, 32)  # that gsplat has kernels for
_TOLERANCE = 0.02  # of an array's norm; fast-math may flip a threshold at a few pixels


def rasterize(
    shapes: SurfelShapes,
    features: Tensor,
    camera: Camera,
    *,
    extras: bool = False,
    screen_gradient: Tensor | None = None,
    near: float = 0.01,
) -> Raster:
    # Optional, and slow to import. `rasterization_2dgs` would add normals from depth and two waits for the card.
    from gsplat import fully_fused_projection_2dgs, isect_offset_encode, isect_tiles

    check_shapes(shapes, features, screen_gradient)
    if len(features) == 0:  # gsplat divides by the number of surfels
        shapes, features, screen_gradient = *_one_transparent_surfel(shapes, features), None
    width, height, count = camera.width, camera.height, features.shape[1]
    matrices = upload(np.append(camera.world_to_camera, camera.intrinsics), features.device)
    pose, intrinsics = matrices[:16].view(1, 4, 4), matrices[16:].view(1, 3, 3)
    scales = torch.nn.functional.pad(shapes.scales, (0, 1), value=1.0)
    radii, centres, depths, transforms, normals = fully_fused_projection_2dgs(
        shapes.means, shapes.quats, scales, pose, intrinsics, width, height, near_plane=near, packed=False
    )
    report_screen_gradient(transforms, screen_gradient)  # gsplat's own `gradient_2dgs` races

    tiles = math.ceil(width / TILE), math.ceil(height / TILE)
    _, keys, owners = isect_tiles(centres, radii, depths, TILE, *tiles)  # waits for the card, to size its lists
    starts = isect_offset_encode(keys, 1, *tiles)

    (channels,) = surfel_channels(depths, shapes.means.T, normals.view(-1, 3).T, features.T, matrices[:12])
    surfels = centres, transforms, channels.T[None], shapes.opacities.contiguous()[None], normals
    images = _Blend.apply(*surfels, (width, height, TILE, starts, owners))
    image, alpha, normal, distortion, median = (x.squeeze(0).permute(2, 0, 1).contiguous() for x in images)
    blended, plane, _, depth = image.split([count, 1, len(image) - count - 2, 1])
    rest = (distortion.squeeze(0), median.squeeze(0)) if extras else (None, None)
    return Raster(blended, alpha.squeeze(0), normal, depth.squeeze(0), plane.squeeze(0), *rest)


def _surfel_channels(depth: Planes, mean: Planes, normal: Planes, features: Planes, pose: Planes) -> tuple[Planes]:
    """The features, the plane's offset, padding, and the depth, which distortion and median look for in last place."""
    offset = dot(normal, [dot(pose[row : row + 3], mean) + pose[row + 3] for row in (0, 4, 8)])
    padding = min(size for size in _CHANNEL_COUNTS if size >= len(features) + 2) - len(features) - 2
    return ([*features, offset, *[offset.detach() * 0.0] * padding, depth[0]],)


surfel_channels = Formula(_surfel_channels, tables=True)


class _Blend(torch.autograd.Function):
    """gsplat's `rasterize_to_pixels_2dgs`, but for the `torch.cuda.synchronize()` in its backward pass.

    Its kernels run on torch's current stream, so nothing needs that wait.
    """

    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> tuple[Tensor, ...]:
        *surfels, ctx.tiling = arguments
        *images, last, median_ids = _native("rasterize_to_pixels_2dgs_fwd")(*surfels, None, None, *ctx.tiling)
        ctx.save_for_backward(*surfels, *images[:2], last, median_ids)
        return tuple(images)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        surfels, drawn = ctx.saved_tensors[:5], ctx.saved_tensors[5:]
        slopes = [gradient.contiguous() for gradient in upstream]
        densify = surfels[0]  # only gives `gradient_2dgs` its shape
        unblend = _native("rasterize_to_pixels_2dgs_bwd")
        _, *gradients, _ = unblend(*surfels, densify, None, None, *ctx.tiling, *drawn, *slopes, False)
        return *gradients, None


def _native(name: str) -> Any:
    from gsplat.cuda._wrapper import _make_lazy_cuda_func

    return _make_lazy_cuda_func(name)


def _one_transparent_surfel(shapes: SurfelShapes, features: Tensor) -> tuple[SurfelShapes, Tensor]:
    """Appended to the empty tensors, so that the images still have a gradient."""
    means, quats, scales, features = (
        torch.nn.functional.pad(values, (0, 0, 0, 1), value=1.0)
        for values in (shapes.means, shapes.quats, shapes.scales, features)
    )
    return SurfelShapes(means, quats, scales, torch.nn.functional.pad(shapes.opacities, (0, 1))), features


def self_check(device: torch.device) -> str | None:
    """Why gsplat cannot be trusted on this device, or None if a tiny render and its gradients match the CPU's."""
    try:
        found = _probe(rasterize, device)
    except ModuleNotFoundError as error:
        return f"{error.name} is not installed"
    except Exception as error:  # a missing compiler, a wrong driver, too little memory: each raises its own kind
        reason = str(error).strip().partition("\n")[0]
        return f"gsplat could not draw; it may lack a matching CUDA toolkit ({type(error).__name__}: {reason})"
    for name, expected in _probe(cpu.rasterize, torch.device("cpu")).items():
        if found[name].shape != expected.shape or not (found[name] - expected).norm() <= _TOLERANCE * expected.norm():
            return f"gsplat and the CPU disagree on the {name} of a test scene"
    return None


@torch.enable_grad()
def _probe(rasterizer: Rasterizer, device: torch.device) -> dict[str, Tensor]:
    """Every output and gradient of one fixed scene, by name."""
    random = np.random.default_rng(0)
    count = 48
    arrays = {
        "means": random.uniform(-1, 1, (count, 3)),
        "quats": random.normal(size=(count, 4)),
        "scales": random.uniform(0.1, 0.3, (count, 2)),
        "opacities": random.uniform(0.2, 0.9, count),  # below the clamp, which differs between gsplat's versions
        "features": random.uniform(0, 1, (count, 5)),
    }
    leaves = [torch.tensor(array, dtype=torch.float32, device=device, requires_grad=True) for array in arrays.values()]
    pose = np.array([[0.8, 0, 0.6, 0.1], [0, 1, 0, -0.1], [-0.6, 0, 0.8, 4], [0, 0, 0, 1]])
    camera = Camera(40, 28, 50.0, 48.0, 21.0, 13.0, pose)
    screen = torch.zeros(count, 2, device=device)
    raster = rasterizer(SurfelShapes(*leaves[:4]), leaves[4], camera, extras=True, screen_gradient=screen)
    images = {f"{field.name} image": getattr(raster, field.name) for field in fields(raster)}
    upstream = [image.new_tensor(random.normal(size=image.shape)) for image in images.values()]
    gradients = torch.autograd.grad(list(images.values()), leaves, upstream)
    results = images | {f"gradient of the {name}": value for name, value in zip(arrays, gradients, strict=True)}
    return {name: value.detach().cpu() for name, value in (results | {"screen gradient": screen}).items()}

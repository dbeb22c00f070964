"""The CUDA rasterizer: gsplat's `rasterization_2dgs` behind our interface.

It has not been run on a GPU. Its tests run gsplat's Python code with the native operations replaced by the reference,
and `self_check` compares it with the CPU kernels on the user's machine before it is trusted.
"""

from dataclasses import fields

import numpy as np
import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.rotations import surfel_axes
from . import cpu
from .interface import Raster, Rasterizer, SurfelShapes, check_shapes, report_screen_gradient

# With depth these make powers of two. gsplat pads other counts with uninitialised memory, which poisons gradients.
_COLOUR_COUNTS = (3, 7, 15, 31)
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
    from gsplat import rasterization_2dgs  # optional, and slow to import

    check_shapes(shapes, features, screen_gradient)
    if len(features) == 0:  # gsplat divides by the number of surfels
        shapes, features, screen_gradient = *_one_transparent_surfel(shapes, features), None
    pose = shapes.means.new_tensor(camera.world_to_camera)
    count = features.shape[1]
    padding = min(size for size in _COLOUR_COUNTS if size > count) - count - 1
    # [N, 1] normal · centre in the camera's frame, never positive since normals face the camera.
    offsets = -(surfel_axes(shapes.quats)[:, 2] * (shapes.means + pose[:3, 3] @ pose[:3, :3])).sum(1, True).abs()
    colours = torch.cat([features, offsets, features.new_zeros(len(features), padding)], 1)
    image, alpha, world_normal, _, distortion, median, meta = rasterization_2dgs(
        shapes.means,
        shapes.quats,
        torch.nn.functional.pad(shapes.scales, (0, 1), value=1.0),
        shapes.opacities,
        colours[None],  # without the camera's axis it raises
        pose[None],
        shapes.means.new_tensor(camera.intrinsics)[None],
        camera.width,
        camera.height,
        near_plane=near,
        packed=False,  # packed mode does not gather colours
        render_mode="RGB+D",  # distortion and median read the last channel, which must be depth
        distloss=extras,
    )
    report_screen_gradient(meta["ray_transforms"], screen_gradient)  # gsplat's own `gradient_2dgs` races
    planes = image[0].permute(2, 0, 1)
    normal = torch.einsum("ij,hwj->ihw", pose[:3, :3], world_normal[0])
    parts = planes[:count], alpha[0, ..., 0], normal, planes[-1], planes[count]
    blended, alpha, normal, depth, plane = (part.contiguous() for part in parts)
    distortion, median = (part[0, ..., 0].contiguous() if extras else None for part in (distortion, median))
    return Raster(blended, alpha, normal, depth, plane, distortion, median)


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

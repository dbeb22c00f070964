"""The rasterizer in plain torch, for tests: every surfel against every pixel, in the precision of its input."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.rotations import surfel_axes
from . import rules
from .interface import Raster, SurfelShapes, report_screen_gradient


class Projected(NamedTuple):
    radii: Tensor  # [N, 2] pixels; zero where culled
    centres: Tensor  # [N, 2] pixels
    depths: Tensor  # [N]
    transforms: Tensor  # [N, 3, 3] from (u, v, 1) on the surfel to homogeneous pixels
    normals: Tensor  # [N, 3] in the camera's frame


def project(shapes: SurfelShapes, pose: Tensor, intrinsics: Tensor, width: int, height: int, near: float) -> Projected:
    axes = pose[:3, :3] @ surfel_axes(shapes.quats).mT  # [N, 3, 3] as columns
    means = shapes.means @ pose[:3, :3].T + pose[:3, 3]
    normals = torch.where((axes[:, :, 2] * means).sum(1, keepdim=True) < 0, axes[:, :, 2], -axes[:, :, 2])
    transforms = intrinsics @ torch.cat([axes[:, :, :2] * shapes.scales[:, None], means[:, :, None]], 2)

    conic = (transforms * transforms.new_tensor([1, 1, -1])) @ transforms.transpose(1, 2)  # of the 1σ outline
    divisor = conic[:, 2, 2:]
    bounded = divisor != 0
    divisor = torch.where(bounded, divisor, 1)
    centres = conic[:, :2, 2] / divisor
    with torch.no_grad():
        variances = centres**2 - conic.diagonal(dim1=1, dim2=2)[:, :2] / divisor
        radii = (rules.BOX_SIGMAS * variances.clamp(min=rules.MIN_BOX_VARIANCE).sqrt()).ceil()
        on_screen = bounded & (centres + radii > 0) & (centres - radii < centres.new_tensor([width, height]))
        seen = on_screen.all(1) & (means[:, 2] > near) & (means[:, 2] < rules.FAR)
    return Projected(torch.where(seen[:, None], radii, 0), centres, means[:, 2], transforms, normals)


def blend(
    projected: Projected, opacities: Tensor, channels: Tensor, width: int, height: int
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The blend of `channels` [N, C] as [C, H, W], then alpha, distortion and median depth as [H, W]."""
    order = projected.depths.argsort(stable=True)
    order = order[projected.radii[order, 0] > 0]
    radii, centres, depths, transforms, _ = (values[order] for values in projected)
    grid = torch.meshgrid(torch.arange(width), torch.arange(height), indexing="xy")
    pixels = torch.stack(grid, -1).reshape(-1, 1, 2).to(centres) + 0.5  # [P, 1, 2]

    planes = pixels[..., None] * transforms[:, 2:] - transforms[:, :2]  # [P, N, 2, 3]
    hit = torch.linalg.cross(planes[:, :, 0], planes[:, :, 1])
    crosses = hit[..., 2] != 0
    on_surfel = (hit[..., :2] / torch.where(crosses, hit[..., 2], 1)[..., None]).square().sum(-1)
    on_screen = rules.LOW_PASS * (pixels - centres).square().sum(-1)
    alpha = (opacities[order] * torch.exp(-0.5 * torch.minimum(on_surfel, on_screen))).clamp(max=rules.MAX_ALPHA)

    tiles = (pixels / rules.TILE).floor()
    reached = (tiles >= ((centres - radii) / rules.TILE).floor()) & (tiles < ((centres + radii) / rules.TILE).ceil())
    alpha = torch.where(crosses & reached.all(-1) & (alpha >= rules.MIN_ALPHA), alpha, 0)  # [P, N]
    after = (1 - alpha).cumprod(1)
    before = torch.cat([torch.ones_like(after[:, :1]), after[:, :-1]], 1)
    weights = torch.where(after > rules.MIN_TRANSMITTANCE, alpha * before, 0)

    distortion = 2 * (weights * (depths * weights.cumsum(1) - (weights * depths).cumsum(1))).sum(1)
    early = (weights > 0) & (before > 0.5)
    last_early = early & (early.cumsum(1) == early.sum(1, keepdim=True))
    blended, median = (channels[order].T @ weights.T).reshape(-1, height, width), (last_early * depths).sum(1)
    return blended, weights.sum(1).view(height, width), distortion.view(height, width), median.view(height, width)


def rasterize(
    shapes: SurfelShapes,
    features: Tensor,
    camera: Camera,
    *,
    extras: bool = False,
    screen_gradient: Tensor | None = None,
    near: float = 0.01,
) -> Raster:
    pose, intrinsics = shapes.means.new_tensor(camera.world_to_camera), shapes.means.new_tensor(camera.intrinsics)
    projected = project(shapes, pose, intrinsics, camera.width, camera.height, near)
    # A copy that the screen centres do not depend on keeps the low-pass blob out of the screen gradient.
    transforms = projected.transforms.clone()
    projected = projected._replace(transforms=transforms, depths=transforms[:, 2, 2])
    report_screen_gradient(transforms, screen_gradient)
    plane = (projected.normals * (shapes.means @ pose[:3, :3].T + pose[:3, 3])).sum(1, keepdim=True)
    channels = torch.cat([projected.normals, projected.depths[:, None], plane, features], 1)
    image, alpha, distortion, median = blend(projected, shapes.opacities, channels, camera.width, camera.height)
    rest = (distortion, median) if extras else (None, None)
    return Raster(image[5:], alpha, image[:3], image[3], image[4], *rest)

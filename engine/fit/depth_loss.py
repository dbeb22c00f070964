"""The loss that holds the surfels on the depths that stereo is sure of."""

import numpy as np
import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.zbuffer import draw_mesh
from ..jit.formula import Formula
from ..jit.planes import Planes, dot
from ..jit.threads import in_threads
from ..stereo.shape import MeasuredShape
from .options import FitOptions


def sure_depths(shape: MeasuredShape, cameras: list[Camera], device: torch.device) -> list[Tensor]:
    """For each camera [2, H, W] float16: the trust in the depth, and that depth less the subject's middle's."""
    trust = np.append(shape.trust[shape.mesh.faces].min(1), 0)  # The last entry is for pixels without a face.

    def draw(camera: Camera) -> Tensor:
        depth, face = draw_mesh(shape.mesh, camera)
        planes = np.stack([trust[face], np.where(trust[face] > 0, depth - camera.world_to_camera[2, 3], 0)])
        return torch.from_numpy(planes).to(device, torch.float16)

    return list(in_threads(draw, cameras))


def _from_sure_depth(options: FitOptions, stereo: Planes, geometry: Planes, ray: Planes, frame: Planes) -> tuple:
    (trust, wanted), (alpha, *normal, depth), (middle, per_pixel) = stereo, geometry, frame
    pixels = (depth - middle - wanted) * dot(normal, ray).detach() * per_pixel
    return ((trust * alpha * (1.0 + (pixels / options.stereo_error) ** 2).log(),),)


from_sure_depth = Formula(_from_sure_depth, gated=True, summed=True)


def depth_error(
    stereo: Tensor, geometry: Tensor, rays: Tensor, camera: Camera, pixel: float, options: FitOptions
) -> Tensor:
    """[1] a Cauchy loss on the gap between the two surfaces, summed over the pixels. `geometry` is a `Picture`'s."""
    frame = camera.world_to_camera[2, 3], 1 / pixel
    return from_sure_depth.given(options)(stereo, geometry, rays, frame)[0]

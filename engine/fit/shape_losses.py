"""Losses between neighbouring pixels that make the surfels one smooth surface."""

from functools import reduce
from operator import add

from torch import Tensor

from ..geometry.camera import Camera
from ..jit.formula import Formula
from ..jit.planes import Planes, dot
from .options import FitOptions


def _between_neighbours(
    options: FitOptions, here: Planes, ray: Planes, pitch: Planes, *neighbours: Planes
) -> tuple[Planes, ...]:
    slopes, bends = [], []
    here_alpha, *here_normal, here_depth = here
    for (alpha, *there_normal, depth), (right, down) in zip(
        neighbours, ((-1, 0), (1, 0), (0, -1), (0, 1)), strict=True
    ):
        deeper = depth - here_depth
        step = (ray[0] * deeper + depth * (right * pitch[0]), ray[1] * deeper + depth * (down * pitch[1]), deeper)
        normal = [0.5 * (there_normal[axis] + here_normal[axis]) for axis in range(3)]
        turn = [there_normal[axis] - here_normal[axis] for axis in range(3)]
        pixel_squared = (0.5 * pitch[0] * (here_depth + depth).detach()) ** 2 + 1e-16
        length_squared = dot(step, step) + 0.01 * pixel_squared
        pixels_squared = (length_squared / pixel_squared).detach()
        weight = here_alpha * alpha / (1.0 + (pixels_squared / options.depth_step**2) ** 2)
        slopes.append(weight * ((dot(step, normal) ** 2 / length_squared + options.knee**2).sqrt() - options.knee))
        bends.append(weight * ((dot(turn, turn) / pixels_squared + options.knee**2).sqrt() - options.knee))
    return ((reduce(add, slopes), reduce(add, bends)),)


between_neighbours = Formula(_between_neighbours, gated=True, summed=True)


def shape_errors(geometry: Tensor, rays: Tensor, camera: Camera, options: FitOptions) -> Tensor:
    """[2] how far the depth's slope departs from the normals, and how much the normals turn, summed over the pixels.

    `geometry` [5, H, W] is alpha, normal and depth. Each pair of pixels is met from both ends, and each time only the
    pixel in the middle takes a gradient: the same result with far less memory traffic.
    """
    flat, width, count = geometry.flatten(1), camera.width, camera.width * camera.height
    # A row's last pixel meets the next row's first, but the crop's margin is empty.
    fixed = flat.detach()
    neighbours = [fixed[:, width + shift : count - width + shift] for shift in (-1, 1, -width, width)]
    pitch = 1 / camera.fx, 1 / camera.fy
    middle = flat[:, width:-width], rays.flatten(1)[:, width:-width]
    return between_neighbours.given(options)(*middle, pitch, *neighbours)[0]

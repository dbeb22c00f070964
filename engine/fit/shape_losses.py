"""Losses between neighbouring pixels that make the surfels one smooth surface."""

from __future__ import annotations

from functools import reduce
from operator import add

from torch import Tensor

from ..geometry.camera import Camera
from ..jit.formula import Formula, Planes
from .picture import dot

KNEE = 0.05  # radians; smaller disagreements count squared, larger ones as they are
OUTLINE = 5.0  # pixels; a longer step from one pixel to the next leads to another surface


def _between_neighbours(here: Planes, ray: Planes, pitch: Planes, *neighbours: Planes) -> tuple[Planes, ...]:
    slopes, bends = [], []
    for there, (right, down) in zip(neighbours, ((-1, 0), (1, 0), (0, -1), (0, 1)), strict=True):
        deeper = there[4] - here[4]
        step = (ray[0] * deeper + there[4] * (right * pitch[0]), ray[1] * deeper + there[4] * (down * pitch[1]), deeper)
        normal = [0.5 * (there[axis] + here[axis]) for axis in (1, 2, 3)]
        turn = [there[axis] - here[axis] for axis in (1, 2, 3)]
        pixel_squared = (0.5 * pitch[0] * (here[4] + there[4]).detach()) ** 2 + 1e-16
        length_squared = dot(step, step) + 0.01 * pixel_squared
        pixels_squared = (length_squared / pixel_squared).detach()
        weight = here[0] * there[0] / (1.0 + (pixels_squared / OUTLINE**2) ** 2)
        slopes.append(weight * ((dot(step, normal) ** 2 / length_squared + KNEE**2).sqrt() - KNEE))
        bends.append(weight * ((dot(turn, turn) / pixels_squared + KNEE**2).sqrt() - KNEE))
    return ((reduce(add, slopes), reduce(add, bends)),)


between_neighbours = Formula(_between_neighbours, gated=True, summed=True)


def shape_errors(geometry: Tensor, rays: Tensor, camera: Camera) -> Tensor:
    """[2] how far the depth's slope departs from the normals, and how much the normals turn, summed over the pixels.

    `geometry` [5, H, W] is alpha, normal and depth. Each pair of pixels is met from both ends, and each time only the
    pixel in the middle takes a gradient: the same result with far less memory traffic.
    """
    flat, width, count = geometry.flatten(1), camera.width, camera.width * camera.height
    # A row's last pixel meets the next row's first, but the crop's margin is empty.
    neighbours = [flat.detach()[:, width + shift : count - width + shift] for shift in (-1, 1, -width, width)]
    pitch = flat.new_tensor([1 / camera.fx, 1 / camera.fy])
    return between_neighbours(flat[:, width:-width], rays.flatten(1)[:, width:-width], pitch, *neighbours)[0]

"""Losses between neighbouring pixels that make the surfels one smooth surface."""

from __future__ import annotations

from torch import Tensor

from .fused.formula import Formula, Planes
from .picture import dot

KNEE = 0.05  # radians; smaller disagreements count squared, larger ones as they are


def _between_neighbours(here: Planes, right: Planes, below: Planes, pixel: Planes) -> tuple[Planes, ...]:
    slopes, bends = [], []
    for there in (right, below):
        step = [there[4 + axis] - here[4 + axis] for axis in range(3)]
        normal = [0.5 * (there[1 + axis] + here[1 + axis]) for axis in range(3)]
        turn = [there[1 + axis] - here[1 + axis] for axis in range(3)]
        width = (pixel[0] * here[6].detach()).clamp(min=1e-6)
        length_squared = (dot(step, step) / (width * width)).clamp(min=0.25)
        # A step many pixels long crosses an outline, from one surface to another.
        weight = here[0] * there[0] / (1.0 + (length_squared.detach() / 25.0) ** 2)
        slopes.append(weight * (((dot(step, normal) / width) ** 2 / length_squared + KNEE**2).sqrt() - KNEE))
        bends.append(weight * ((dot(turn, turn) / length_squared.detach() + KNEE**2).sqrt() - KNEE))
    return ((slopes[0] + slopes[1], bends[0] + bends[1]),)


between_neighbours = Formula(_between_neighbours, gated=True, summed=True)


def shape_errors(geometry: Tensor, focal: float) -> Tensor:
    """[2] how far the depth's slope departs from the normals, and how much the normals turn, summed over the pixels.

    `geometry` [7, H, W] is alpha, normal and point.
    """
    width, flat = geometry.shape[2], geometry.flatten(1)
    # A row's last pixel meets the next row's first, but that step is long, and so has no weight.
    return between_neighbours(flat[:, :-width], flat[:, 1 : 1 - width], flat[:, width:], flat.new_tensor([1 / focal]))[
        0
    ]

"""Vectors as one plane for each axis, which serves tensors [3, ...] and a formula's groups alike."""

from collections.abc import Sequence

from torch import Tensor

Planes = Sequence[Tensor] | Tensor
Vec3 = tuple[Tensor, Tensor, Tensor]


def dot(a: Planes, b: Planes) -> Tensor:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def scaled(planes: Planes, factor: Tensor) -> Vec3:
    return planes[0] * factor, planes[1] * factor, planes[2] * factor

"""Vectors as tuples, for kernels that may not allocate."""

import numpy as np

from ..jit.kernels import inline

Vector = tuple[float, float, float]


@inline
def row(array: np.ndarray, index: int) -> tuple:
    return array[index, 0], array[index, 1], array[index, 2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def inner(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def normal_of(a: Vector, b: Vector, c: Vector) -> Vector:
    """Of a triangle, and twice its area long."""
    return cross(minus(b, a), minus(c, a))

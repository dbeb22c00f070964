"""Smoothing that stops at a picture's edges: the recursive domain transform of Gastal and Oliveira (2011)."""

import numpy as np

from ..jit.kernels import serial_kernel
from .background import grey
from .options import OPTIONS


def spread_to_edges(values: np.ndarray, color: np.ndarray) -> np.ndarray:
    """`values` [H, W] averaged within patches of even `color` [H, W, 3]."""
    steps = (grey(np.abs(np.diff(color, axis=axis))) for axis in (0, 1))
    down, right = (1 / OPTIONS.smoothing_reach + step / OPTIONS.smoothing_edge for step in steps)
    values = values.astype(np.float32)
    for shortening in (1.0, 2.0):  # the second, shorter pass hides the stripes of the first
        _sweep(values, np.exp(-shortening * down))
        _sweep(values.T, np.exp(-shortening * right).T)
    return values


@serial_kernel
def _sweep(values: np.ndarray, links: np.ndarray) -> None:
    for row in range(len(links)):
        for column in range(values.shape[1]):
            values[row + 1, column] += links[row, column] * (values[row, column] - values[row + 1, column])
    for row in range(len(links) - 1, -1, -1):
        for column in range(values.shape[1]):
            values[row, column] += links[row, column] * (values[row + 1, column] - values[row, column])

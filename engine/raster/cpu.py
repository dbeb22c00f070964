"""The CPU rasterizer: numba kernels behind one autograd function."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from ..camera import Camera
from .binning import DIGITS, fill_bins
from .blend_backward import unblend
from .blend_forward import blend
from .interface import Discs, Raster, check_shapes
from .layout import ALPHA, BIN, BLOCKS, CHANNEL_GROUP, DEPTH, FEATURES, NORMAL, PLANE, RECORD, SHAPE_SUMS, STATE
from .projection import pack_camera, project, unproject
from .simd import LANES


def rasterize(
    discs: Discs,
    features: Tensor,
    camera: Camera,
    *,
    extras: bool = False,
    screen_gradient: Tensor | None = None,
    near: float = 0.01,
) -> Raster:
    check_shapes(discs, features, screen_gradient)
    inputs = discs.means, discs.quats, discs.scales, discs.opacities, features
    alpha, depth, plane, normal, blended, *rest = _Rasterize.apply(*inputs, camera, extras, screen_gradient, near)
    distortion, median = rest or (None, None)
    return Raster(blended, alpha, normal, depth, plane, distortion, median)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _empty(*shape: int) -> np.ndarray:
    """Float32 that starts on a cache line and may be read one vector past its end."""
    size = math.prod(shape)
    memory = np.empty(size + 2 * LANES, np.float32)
    start = -memory.ctypes.data // 4 % LANES
    return memory[start : start + size].reshape(shape)


def _zeros(*shape: int) -> np.ndarray:
    array = _empty(*shape)
    array.fill(0)
    return array


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().to(torch.float32).contiguous().numpy()


def _whole_vectors(tensor: Tensor) -> np.ndarray:
    """Padded with transparent surfels to a multiple of the vector's length."""
    array = _array(tensor)
    missing = -len(array) % LANES
    return np.concatenate([array, np.zeros((missing, *array.shape[1:]), np.float32)]) if missing else array


class _Rasterize(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> tuple[Tensor, ...]:
        *inputs, camera, extras, screen_gradient, near = arguments
        shape, features = tuple(_whole_vectors(tensor) for tensor in inputs[:4]), _array(inputs[4])
        count, threads = len(shape[0]), numba.get_num_threads()
        view = pack_camera(camera, near)
        records, boxes = _empty(count, RECORD), np.empty((4, count), np.int32)
        project(shape, view, records, boxes, threads)
        across = math.ceil(camera.width / BIN)
        bins = fill_bins(records, boxes, across, math.ceil(camera.height / BIN), threads)

        planes, extra_planes = FEATURES + features.shape[1], 2 if extras else 0
        channels = _round_up(planes, CHANNEL_GROUP)
        sizes = np.diff(bins.starts)
        image = _empty(planes + extra_planes, camera.height, camera.width)
        states = _empty(np.count_nonzero(sizes), BLOCKS * STATE)
        scratch = (
            _empty(threads, BLOCKS, channels + extra_planes, LANES),
            _zeros(threads, _round_up(channels, 2 * LANES)),
            np.empty((threads, sizes.max(initial=0)), np.int64),
            np.empty((threads, DIGITS), np.int64),
        )
        blend(records, features, bins, bool(extras), image, states, np.zeros(1, np.int64), scratch)

        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*inputs)  # so that torch notices if they change before the backward pass
        ctx.kept = shape, features, view, records, bins, states, across, channels, screen_gradient
        outputs = image[ALPHA], image[DEPTH], image[PLANE], image[NORMAL:FEATURES], image[FEATURES:planes]
        return tuple(torch.from_numpy(output) for output in (*outputs, *image[planes:]))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        shape, features, view, records, bins, states, across, channels, screen_gradient = ctx.kept
        count, threads = len(ctx.saved_tensors[0]), numba.get_num_threads()
        extras = any(gradient is not None for gradient in upstream[5:])
        images = tuple(
            _empty(0, 0, 0) if gradient is None else _array(gradient if gradient.dim() == 3 else gradient[None])
            for gradient in (*upstream, None, None)[:7]
        )
        first_channels = np.array([ALPHA, DEPTH, PLANE, NORMAL, FEATURES, channels, channels + 1], np.int64)
        sums = _empty(len(bins.surfels), SHAPE_SUMS + channels)
        scratch = (
            _zeros(threads, BLOCKS, channels + 2 * extras, LANES),
            _empty(threads, BLOCKS * STATE),
            _zeros(threads, _round_up(channels, 2 * LANES)),
            _zeros(threads, channels * LANES),
        )
        tickets = np.zeros(1, np.int64)
        unblend(records, features, bins, images, first_channels, across, extras, states, sums, tickets, scratch)

        gradients = tuple(_empty(len(records), width) for width in (3, 4, 2, 1, features.shape[1], 2))
        unproject(shape, view, bins, sums, gradients, _empty(threads, LANES, _round_up(sums.shape[1] + 1, LANES)))
        means, quats, scales, opacities, by_feature, screen = (torch.from_numpy(array[:count]) for array in gradients)
        if screen_gradient is not None:
            screen_gradient.copy_(screen)
        return means, quats, scales, opacities[:, 0], by_feature, None, None, None, None

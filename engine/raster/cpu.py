"""The CPU rasterizer: numba kernels behind one autograd function."""

import math
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from ..geometry.camera import Camera
from ..jit.simd import LANES
from .binning import DIGITS, fill_bins
from .blend_backward import BACKWARD_WORK, unblend
from .blend_forward import FORWARD_WORK, blend
from .interface import Raster, SurfelShapes, check_shapes
from .layout import ALPHA, BIN, BLOCKS, CHANNELS, DEPTH, FEATURES, GROUP, NORMAL, PLANE, STATE, Pairs
from .projection import pack_camera, project
from .projection_backward import unproject


def rasterize(
    shapes: SurfelShapes,
    features: Tensor,
    camera: Camera,
    *,
    extras: bool = False,
    screen_gradient: Tensor | None = None,
    near: float = 0.01,
) -> Raster:
    check_shapes(shapes, features, screen_gradient)
    inputs = shapes.means, shapes.quats, shapes.scales, shapes.opacities, features
    keep = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)
    alpha, depth, plane, normal, blended, *rest = _Rasterize.apply(*inputs, camera, extras, screen_gradient, near, keep)
    distortion, median = rest or (None, None)
    return Raster(blended, alpha, normal, depth, plane, distortion, median)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _empty(*shape: int) -> np.ndarray:
    """Float32 that starts on a cache line."""
    size = math.prod(shape)
    memory = np.empty(size + LANES, np.float32)
    start = -memory.ctypes.data // 4 % LANES
    return memory[start : start + size].reshape(shape)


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
        *inputs, camera, extras, screen_gradient, near, keep = arguments
        surfels = tuple(_whole_vectors(tensor) for tensor in inputs)
        (count, features), threads = surfels[4].shape, numba.get_num_threads()
        planes = FEATURES + features
        view = pack_camera(camera, near)
        records, boxes = _empty(count, CHANNELS + _round_up(planes, GROUP)), _empty(4, count)
        project(surfels, view, records, boxes, threads)
        across = math.ceil(camera.width / BIN)
        bins, most_pairs = fill_bins(records, boxes, across, math.ceil(camera.height / BIN), threads)

        sizes = np.diff(bins.starts)
        fullest, kept_bins = int(sizes.max(initial=0)), np.count_nonzero(sizes) if keep else 0
        shown, starts = np.empty(most_pairs if keep else 0, np.int64), np.empty((kept_bins, BLOCKS + 1), np.int64)
        pairs = Pairs(shown, starts, _empty(kept_bins, BLOCKS, STATE))
        image = _empty(planes + 2 * extras, camera.height, camera.width)
        tables = _empty(threads, _round_up(fullest + 1, LANES), records.shape[1])
        lists = np.empty((threads, 3, max(fullest, DIGITS) + LANES), np.int64)
        scratch = tables, _empty(threads, FORWARD_WORK), lists
        blend(records, bins, planes, image, pairs, np.zeros(2, np.int64), scratch)

        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*inputs)  # so that torch notices if they change before the backward pass
        ctx.kept = surfels, view, records, boxes, bins, pairs, across, fullest, screen_gradient
        outputs = image[ALPHA], image[DEPTH], image[PLANE], image[NORMAL:FEATURES], image[FEATURES:planes]
        return tuple(torch.from_numpy(output) for output in (*outputs, *image[planes:]))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        surfels, view, records, boxes, bins, pairs, across, fullest, screen_gradient = ctx.kept
        count, threads, width = len(ctx.saved_tensors[0]), numba.get_num_threads(), records.shape[1]
        given = (*upstream, None, None)[:7]
        images = tuple(_empty(0, 0, 0) if x is None else _array(x if x.dim() == 3 else x[None]) for x in given)
        sums = _empty(len(records) + len(bins.owners) + 1, width)  # a row's last vector reaches into the next
        tables = _empty(threads, _round_up(fullest + 1, LANES), width)
        scratch = tables, _empty(threads, BACKWARD_WORK), _empty(threads, fullest, width // GROUP * LANES)
        unblend(records, bins, pairs, images, across, sums, np.zeros(1, np.int64), scratch)

        gradients = tuple(_empty(len(records), size) for size in (3, 4, 2, 1, surfels[4].shape[1], 2))
        splits = np.arange(threads + 1, dtype=np.int64) * (len(records) // LANES) // threads * LANES
        spare_splits = bins.owners.searchsorted(splits.astype(np.int32))
        unproject(surfels, view, boxes, bins.owners, sums, gradients, splits, spare_splits)
        means, quats, scales, opacities, features, screen = (torch.from_numpy(array[:count]) for array in gradients)
        if screen_gradient is not None:
            screen_gradient.copy_(screen)
        return means, quats, scales, opacities[:, 0], features, None, None, None, None, None

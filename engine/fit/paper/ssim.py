"""Structural dissimilarity, pixel by pixel, with the usual 11-pixel Gaussian window."""

from typing import Any

import cv2
import numpy as np
import torch
from torch import Tensor

from ...jit.formula import Formula
from ...jit.planes import Planes

_WINDOW = cv2.getGaussianKernel(11, 1.5).astype(np.float32)
_C1, _C2 = 0.01**2, 0.03**2


def plain_blur(planes: Tensor) -> Tensor:
    """[C, H, W], with zeros beyond the border."""
    window = planes.new_tensor(_WINDOW).view(1, 1, -1, 1)
    blurred = torch.nn.functional.conv2d(planes[:, None], window, padding=(5, 0))
    return torch.nn.functional.conv2d(blurred, window.transpose(2, 3), padding=(0, 5))[:, 0]


class _CpuBlur(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, planes: Tensor) -> Tensor:
        blurred = torch.empty(planes.shape)
        for plane, result in zip(planes.detach().contiguous().numpy(), blurred.numpy(), strict=True):
            cv2.sepFilter2D(plane, -1, _WINDOW, _WINDOW, dst=result, borderType=cv2.BORDER_CONSTANT)
        return blurred

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:  # type: ignore[override]
        return _CpuBlur.apply(gradient)  # a symmetric blur is its own transpose


def blur(planes: Tensor) -> Tensor:
    return _CpuBlur.apply(planes) if planes.device.type == "cpu" else plain_blur(planes)


def _products(render: Planes, photo: Planes) -> tuple[Planes, ...]:
    pairs = list(zip(render, photo, strict=True))
    return ([*render, *(x * y for x, y in pairs), *(x * x + y * y for x, y in pairs)],)


def _dissimilarity(moments: Planes, photo_mean: Planes) -> tuple[Planes, ...]:
    similarity = []
    for channel, y in enumerate(photo_mean):
        x, product, squares = moments[channel::3]
        means = x * x + y * y
        similarity.append((2 * x * y + _C1) * (2 * (product - x * y) + _C2) / ((means + _C1) * (squares - means + _C2)))
    return ((1 - (similarity[0] + similarity[1] + similarity[2]) / 3,),)


products, from_moments = Formula(_products), Formula(_dissimilarity)


def dissimilarity(render: Tensor, photo: Tensor) -> Tensor:
    """[H, W] 1 - SSIM of two [3, H, W] pictures."""
    return from_moments(blur(products(render, photo)[0]), blur(photo))[0][0]

"""Quaternions as matrices."""

import torch
from torch import Tensor

from ..formats.quaternions import quaternion_axes


def surfel_axes(quats: Tensor) -> Tensor:
    """[N, 3, 3] of `quats` [N, 4]: each surfel's two tangents and its normal, as rows."""
    return torch.stack([entry for axis in quaternion_axes(*quats.unbind(1)) for entry in axis], 1).view(-1, 3, 3)

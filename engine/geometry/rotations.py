"""Quaternions as matrices."""

import numpy as np
import torch
from torch import Tensor

from ..formats.quaternions import quaternion_axes


def surfel_axes(quats: Tensor) -> Tensor:
    """[N, 3, 3] of `quats` [N, 4]: each surfel's two tangents and its normal, as rows."""
    return torch.stack([entry for axis in quaternion_axes(*quats.unbind(1)) for entry in axis], 1).view(-1, 3, 3)


def quats_facing(normals: np.ndarray) -> np.ndarray:
    """[N, 4] the shortest turn from +z to each of `normals` [N, 3]. The small term settles the half turn to -z."""
    quats = np.stack([1 + normals[:, 2], 1e-6 - normals[:, 1], normals[:, 0], np.zeros(len(normals))], 1)
    return quats / np.linalg.norm(quats, axis=1, keepdims=True)

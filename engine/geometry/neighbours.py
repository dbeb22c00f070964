"""Each point's nearest others."""

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor


def neighbours_of(means: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Distances and indices [N, count] for the points `means` [N, 3]."""
    points = means.detach().cpu().numpy()
    ranks = [min(rank, len(points)) for rank in range(2, count + 2)]
    distances, indices = cKDTree(points).query(points, ranks, workers=torch.get_num_threads())
    return means.new_tensor(distances), torch.from_numpy(indices).to(means.device)


def plane_normals(points: np.ndarray) -> np.ndarray:
    """[N, 3], facing either way, of planes through each of `points` [N ≥ 10, 3] and its nearest."""
    near = points[cKDTree(points).query(points, 10)[1]]
    return np.linalg.svd(near - near.mean(1, keepdims=True), full_matrices=False)[2][:, 2]

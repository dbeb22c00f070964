"""Each point's nearest others."""

import torch
from scipy.spatial import cKDTree
from torch import Tensor


def neighbours_of(means: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Distances and indices [N, count] for the points `means` [N, 3]."""
    points = means.detach().cpu().numpy()
    ranks = [min(rank, len(points)) for rank in range(2, count + 2)]
    distances, indices = cKDTree(points).query(points, ranks, workers=torch.get_num_threads())
    return means.new_tensor(distances), torch.from_numpy(indices).to(means.device)

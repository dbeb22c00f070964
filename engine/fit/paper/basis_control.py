"""The paper's rules for starting, merging and removing basis BRDFs."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from scipy.spatial import cKDTree
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits
from torch import Tensor

from ...formats.srgb import srgb_to_linear
from ...model.brdf import paper
from ...model.targets import Target
from .options import PaperOptions


def initial_bases(targets: list[Target], seed: int, options: PaperOptions) -> Tensor:
    """[K, 5] k-means colours of the subject's pixels, with roughness 0.5 and next to no metal."""
    pixels = torch.cat(
        [srgb_to_linear(target.color)[:, target.mask > 0.9 * target.mask.max()].T for target in targets]
    ).cpu()
    sample = pixels.numpy()[np.random.default_rng(seed).integers(len(pixels), size=30_000)]
    bases = torch.tensor([0, 0, 0, 0.5, 0]).repeat(options.initial_bases, 1)
    with threadpool_limits(1):  # Threads add up in the order in which they finish.
        bases[:, :3] = torch.from_numpy(
            KMeans(options.initial_bases, n_init=1, random_state=seed).fit(sample).cluster_centers_
        )
    return bases.clamp(0.02, 0.98)  # a sigmoid cannot start at its ends


def radiometric_distances(bases: Tensor) -> Tensor:
    """[K, K] mean RGB distance between the BRDFs `bases` [K, 5] over 90 half-way angles."""
    cosine = torch.linspace(0, math.radians(89), 90, device=bases.device).cos()
    red, green, blue, roughness, metallic = bases.T[..., None]
    values = torch.stack(paper((red, green, blue), roughness, metallic, cosine, cosine, torch.ones_like(cosine)), -1)
    values = values / cosine[:, None]
    return (values[:, None] - values).norm(dim=-1).mean(-1)


def chamfer_distances(points: np.ndarray, leading: np.ndarray, count: int) -> np.ndarray:
    """[K, K] between the `points` [N, 3] on which each basis is `leading` [N]; infinite on the diagonal or if none."""
    clouds = [points[leading == basis] for basis in range(count)]
    one_way = np.full((count, count), np.inf)
    for j, cloud in enumerate(clouds):
        index = cKDTree(cloud)
        for i, other in enumerate(clouds):
            if i != j and len(cloud) and len(other):
                one_way[i, j] = np.square(index.query(other[:: len(other) // 500 + 1])[0]).mean()
    return one_way + one_way.T


def pair_to_merge(bases: Tensor, points: Tensor, weights: Tensor, options: PaperOptions) -> tuple[int, int] | None:
    """The basis to keep and the one to fold into it: alike in reflectance, and one the other's nearest in space."""
    leading = weights.argmax(0).cpu().numpy()
    apart = chamfer_distances(points.cpu().numpy(), leading, len(bases))
    unlike, nearest = radiometric_distances(bases).cpu().numpy(), apart.argmin(1)
    pairs = [(unlike[i, j], i, int(j)) for i, j in enumerate(nearest) if np.isfinite(apart[i, j])]
    if not pairs or min(pairs)[0] >= options.merge_below:
        return None
    _, i, j = min(pairs)
    return (i, j) if (leading == i).sum() >= (leading == j).sum() else (j, i)


def basis_to_remove(weight_images: Iterable[Tensor], options: PaperOptions) -> int | None:
    """The least seen basis, unless every basis matters in at least one of the [K, H, W] images."""
    best = torch.zeros(1)
    for image in weight_images:
        covered = (image.sum(0) > 0.5).sum().clamp(min=1)
        best = torch.maximum(best, ((image > options.removal_weight).sum((1, 2)) / covered).cpu())
        if best.min() >= options.removal_share:
            return None
    return int(best.argmin()) if len(best) > 1 else None

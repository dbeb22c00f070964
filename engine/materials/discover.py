"""From surfels with colours of their own to a few basis materials."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits
from torch import Tensor

from ..geometry.neighbours import neighbours_of
from ..jit.threads import meanwhile
from ..model.calibrated_view import CalibratedView
from ..model.model import Flash, Model
from ..model.surface import Surface
from .finishes import UNMEASURED
from .options import MATERIALS
from .palette import cielab
from .power import find_power
from .regions import Regions, merge_regions
from .trials import FINISHES, SurfelObservations, Trials, collect_observations, try_finishes, untried


@dataclass(eq=False)
class Discovery:
    labels: Tensor  # [N] each surfel's basis
    colors: Tensor  # [N, 3] each surfel's colour under its basis's finish
    finishes: Tensor  # [K, 2] roughness and metallic
    power: float = 1.0  # the factor on the flash that these colours assume


def discover_materials(
    model: Model,
    materials: Tensor,
    views: Iterable[tuple[Surface, CalibratedView]],
    free_power: bool,
    seed: int,
    flash_lit: bool = True,
    sampling: float = 1.0,
) -> Discovery:
    """`materials` [N, 5] are the surfels' present ones. With `free_power` the flash power is sought as well.

    Unless `flash_lit`, no finish can be told, and colour alone parts the materials. `sampling` is the preset's.
    """
    means, colors = model.shapes.means, materials[:, :3]
    order, most = np.random.default_rng(seed).permutation(len(means)), round(sampling * MATERIALS.tried_surfels)
    sample = torch.from_numpy(order[:most]).to(means.device)
    count = max(len(sample) // MATERIALS.surfels_per_patch, 1)
    labs = cielab(colors.cpu().numpy())
    with meanwhile(partial(_cut_patches, means.cpu().numpy(), labs, order[:most], count, seed)) as cut:
        observations = collect_observations(means[sample], views)
        patches = cut()
    power = 1.0
    if free_power and flash_lit:
        few = sample[: most // 4]
        groups = torch.from_numpy(patches).to(few)[few]
        observed = SurfelObservations(*(planes[..., : len(few)].contiguous() for planes in observations))
        power = find_power(observed, materials[few], groups, model.flash)
    colors = (colors / power).clamp(max=1.0)
    flash = Flash(model.flash.offset, model.flash.watts * power)
    trials = try_finishes(observations, colors[sample], flash) if flash_lit else untried(observations, colors[sample])
    distances, near = neighbours_of(means, MATERIALS.neighbours)
    itself = torch.arange(len(near), device=near.device)[:, None]
    near = torch.where(distances < 2 * distances[:, -1].median(), near, itself)
    regions = _pool(trials, patches, sample.cpu().numpy(), near.cpu().numpy(), count)
    owners = merge_regions(regions)[patches]

    kept = np.unique(owners)
    kept = kept[np.argsort(-regions.observations[kept], kind="stable")]  # the most seen first
    labels = torch.from_numpy((owners[:, None] == kept).argmax(1)).to(means.device)
    finishes = torch.from_numpy(regions.best_finishes()[kept]).to(means.device)
    labels = _tidy(labels, near, len(kept))

    # A new finish needs a new colour: carry each patch's change over from the surfels that were tried.
    tried = trials.colors[torch.arange(len(sample), device=means.device), finishes[labels[sample]]]
    groups = torch.from_numpy(patches).to(labels) * len(kept) + labels
    sums = colors.new_full((count * len(kept), 6), 1e-3)
    sums.index_add_(0, groups[sample], torch.cat([tried, colors[sample]], 1) * trials.counts[:, None])
    colors = (colors * (sums[:, :3] / sums[:, 3:])[groups]).clamp(max=1.0)
    values = FINISHES[finishes.cpu()] if flash_lit else torch.tensor([UNMEASURED[:2]] * len(kept))
    return Discovery(labels, colors, values.to(means.device), power)


def _cut_patches(means: np.ndarray, labs: np.ndarray, sample: np.ndarray, count: int, seed: int) -> np.ndarray:
    """[N] each surfel's among `count` patches, by place and colour."""
    traits = np.c_[means, labs * [0.5, 1, 1] / MATERIALS.lab_per_radius]
    cutter = KMeans(count, init="random", n_init=1, max_iter=10, random_state=seed)
    with threadpool_limits(1, "openmp"):  # Threads add up in the order in which they finish.
        return cutter.fit(traits[sample]).predict(traits)


def _pool(trials: Trials, patches: np.ndarray, sample: np.ndarray, near: np.ndarray, count: int) -> Regions:
    members = np.eye(count, dtype=np.float32)[patches[sample]].T  # [R, S]
    counts = trials.counts.cpu().numpy()
    labs = members @ (cielab(trials.colors.cpu().numpy()) * counts[:, None, None]).reshape(len(sample), -1)
    contacts = np.bincount((patches[:, None] * count + patches[near]).ravel(), minlength=count**2).reshape(count, count)
    np.fill_diagonal(contacts, 0)
    costs = members @ trials.costs.cpu().numpy()
    return Regions(costs, labs.reshape(count, -1, 3), members @ counts, contacts + contacts.T)


def _tidy(labels: Tensor, near: Tensor, count: int) -> Tensor:
    """A surfel that is all but alone among another basis joins it."""
    for _ in range(3):
        votes = torch.nn.functional.one_hot(labels[near], count).sum(1).max(1)
        labels = torch.where(votes.values >= MATERIALS.outvoted * near.shape[1], votes.indices, labels)
    return labels

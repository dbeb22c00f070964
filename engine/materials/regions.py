"""Merging patches of surface into materials, by what each merge costs the fit and by how alike they look."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .options import MATERIALS
from .trials import FINISHES

_ROUGHNESS, _METALLIC = FINISHES.numpy().T


@dataclass(eq=False)
class Regions:
    """All arrays add up when regions merge."""

    costs: np.ndarray  # [R, F] of each finish
    labs: np.ndarray  # [R, F, 3] CIELAB colour under each finish, times the observations
    observations: np.ndarray  # [R]
    contacts: np.ndarray  # [R, R] pairs of neighbouring surfels

    def __post_init__(self) -> None:
        self._doubted = self._doubted_costs(np.arange(len(self.costs)))

    def best_finishes(self) -> np.ndarray:
        return self._doubted.argmin(1)

    def _doubted_costs(self, chosen: np.ndarray) -> np.ndarray:
        strength = np.sqrt(np.square(self.labs[chosen]) @ [1, 2.5, 2.5]) / self.observations[chosen, None].clip(min=1)
        dark = ((55 - strength) / 20).clip(0.04, 1)
        doubt = MATERIALS.half_metal_doubt * (_METALLIC == 0.5) + MATERIALS.mirror_doubt * (_ROUGHNESS < 0.2)
        return self.costs[chosen] * (1 + doubt + MATERIALS.dark_metal_doubt * dark * (_METALLIC > 0))

    def mismatch(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """[R] twice: how far each region is from region `i` in colour, and in finish."""
        index, costs = np.arange(len(self.costs)), self._doubted
        joint = (costs + costs[i]).argmin(1)
        counts = self.observations.clip(min=1)[:, None]
        difference = self.labs[index, joint] / counts - self.labs[i, joint] / counts[i]
        color = np.linalg.norm(difference * [0.5, 1, 1], axis=1)

        own, least = costs.argmin(1), costs.min(1)
        rise = costs[index, joint] + costs[i, joint] - least - least[i]
        error = least + MATERIALS.error_floor * counts[:, 0]
        finish = rise / np.minimum(error, error[i]) / MATERIALS.cost_rise
        # A shiny material fits neighbouring finishes very differently, yet to an artist they are the same.
        gap = np.abs(np.log(_ROUGHNESS[own] / _ROUGHNESS[own[i]])) / MATERIALS.roughness_gap
        gap += np.abs(_METALLIC[own] - _METALLIC[own[i]]) / MATERIALS.metallic_gap
        return color / MATERIALS.color_gap, np.minimum(finish, gap)

    def merge(self, kept: int, gone: int) -> None:
        """Region `gone` is left empty."""
        for values in (self.costs, self.labs, self.observations, self.contacts, self.contacts.T):
            values[kept] += values[gone]
            values[gone] = 0
        self.contacts[kept, kept] = 0
        self._doubted[[kept, gone]] = self._doubted_costs(np.array([kept, gone]))


def merge_regions(regions: Regions) -> np.ndarray:
    """Merge in place, and return [R] the region that each has become part of."""
    count, total = len(regions.costs), max(regions.observations.sum(), 1)
    owner, alive = np.arange(count), np.ones(count, bool)
    color, finish = np.array([regions.mismatch(i) for i in range(count)]).transpose(1, 0, 2)
    while alive.sum() > 1:
        live = np.flatnonzero(alive)
        pairs = np.ix_(live, live)
        observations = regions.observations[live]
        error = regions.costs[live].min(1) / observations.clip(min=1)
        pair = _next_merge(color[pairs], finish[pairs], observations / total, error, regions.contacts[pairs])
        if pair is None:
            break
        gone, kept = live[list(pair)]
        regions.merge(kept, gone)
        owner[owner == gone], alive[gone] = kept, False
        color[kept], finish[kept] = color[:, kept], finish[:, kept] = regions.mismatch(kept)
    return owner


def _next_merge(
    color: np.ndarray, finish: np.ndarray, share: np.ndarray, error: np.ndarray, contacts: np.ndarray
) -> tuple[int, int] | None:
    """The region to give up and the one to take it, by the first rule that has a pair to offer."""
    smaller = (share[:, None] <= share) & ~np.eye(len(share), dtype=bool)
    for allowed, order in _rules(color, finish, share[:, None], error, contacts):
        if (candidates := allowed & smaller).any():
            return divmod(int(np.where(candidates, order, np.inf).argmin()), len(share))
    return None


def _rules(
    color: np.ndarray, finish: np.ndarray, share: np.ndarray, error: np.ndarray, contacts: np.ndarray
) -> Iterator[tuple[np.ndarray | bool, np.ndarray]]:
    """Which pairs [R, R] each allows, and in what order. One at a time, since the first settles most merges."""
    touching, mismatch = contacts > 0, np.sqrt(color * color + finish * finish)
    # Small patches go first: what they say of their finish is unsure until they have grown.
    yield touching & (mismatch < 1), (mismatch + 0.1) * np.sqrt(share)
    border, speck = contacts / contacts.sum(1, keepdims=True).clip(min=1), share < MATERIALS.speck_share
    # Print on metal is paint: a speck with a finish all its own joins its like, wherever that is.
    foreign = ((border * finish).sum(1) > MATERIALS.foreign_finish) & (error < MATERIALS.unexplained)
    yield speck & foreign[:, None] & (mismatch < MATERIALS.apart_finish), mismatch
    yield touching & speck, mismatch / border.clip(min=1e-3)
    inset = (border > MATERIALS.pattern_border) & (share < MATERIALS.pattern_share)
    yield inset & (finish < MATERIALS.foreign_finish), mismatch
    # What no finish explains is a place where the shape is wrong, not a material.
    yield inset & (error[:, None] > np.maximum(2.5 * error, MATERIALS.unexplained)), mismatch
    yield (color < MATERIALS.apart_color) & (finish < MATERIALS.apart_finish), mismatch
    yield speck, mismatch
    yield len(share) > MATERIALS.most_materials, (finish + 0.3 * color) * np.sqrt(share) / (0.1 + border)

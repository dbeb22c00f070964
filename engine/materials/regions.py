"""Merging patches of surface into materials, by what each merge costs the fit and by how alike they look."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .trials import FINISHES

# A pair is one material while its mismatch stays under 1; each of these alone makes it 1.
COLOR_GAP = 20.0  # CIELAB distance, with lightness halved
COST_RISE = 0.25  # of the smaller region's error
ERROR_FLOOR = 0.0002  # per observation; keeps a near-perfect fit from making every rise look large
APART_COLOR, APART_FINISH = 0.35, 0.8  # regions that do not touch must match more closely
PATTERN_SHARE = 0.03  # of the surface; a smaller region of another colour is a pattern on the one that it touches
SPECK_SHARE = 0.004  # no region this small is a material
UNEXPLAINED = 0.04  # error per observation, about 0.09 in each display value
MAX_MATERIALS = 10
# Unlikely finishes must fit this much better: few real things are half metal, and a dark grey rough metal, which
# looks just like black rubber, hardly exists.
HALF_METAL_DOUBT, DARK_METAL_DOUBT = 0.1, 0.5
MIRROR_DOUBT = 0.15  # a pin-point highlight wins too easily where the normals miss a broader one

_ROUGHNESS, _METALLIC = FINISHES.numpy().T


@dataclass(eq=False)
class Regions:
    """All arrays add up when regions merge."""

    costs: np.ndarray  # [R, F] of each finish
    labs: np.ndarray  # [R, F, 3] CIELAB colour under each finish, times the observations
    observations: np.ndarray  # [R]
    contacts: np.ndarray  # [R, R] pairs of neighbouring surfels

    def __len__(self) -> int:
        return len(self.observations)

    def best_finishes(self) -> np.ndarray:
        return self._doubted_costs().argmin(1)

    def _doubted_costs(self) -> np.ndarray:
        strength = np.sqrt(np.square(self.labs) @ [1, 2.5, 2.5]) / self.observations.clip(min=1)[:, None]
        dark = ((55 - strength) / 20).clip(0.04, 1)
        doubt = HALF_METAL_DOUBT * (_METALLIC == 0.5) + MIRROR_DOUBT * (_ROUGHNESS < 0.2)
        return self.costs * (1 + doubt + DARK_METAL_DOUBT * dark * (_METALLIC > 0))

    def mismatch(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """[R] twice: how far each region is from region `i` in colour, and in finish."""
        index, costs = np.arange(len(self)), self._doubted_costs()
        joint = (costs + costs[i]).argmin(1)
        counts = self.observations.clip(min=1)[:, None]
        color = np.linalg.norm(
            (self.labs[index, joint] / counts - self.labs[i, joint] / counts[i]) * [0.5, 1, 1], axis=1
        )

        own, least = costs.argmin(1), costs.min(1)
        rise = costs[index, joint] + costs[i, joint] - least - least[i]
        error = least + ERROR_FLOOR * counts[:, 0]
        finish = rise / np.minimum(error, error[i]) / COST_RISE
        # A shiny material fits neighbouring finishes very differently, yet to an artist they are the same.
        gap = (
            np.abs(np.log(_ROUGHNESS[own] / _ROUGHNESS[own[i]])) / 0.4
            + np.abs(_METALLIC[own] - _METALLIC[own[i]]) / 0.75
        )
        return color / COLOR_GAP, np.minimum(finish, gap)

    def merge(self, kept: int, gone: int) -> None:
        """Region `gone` is left empty."""
        for values in (self.costs, self.labs, self.observations, self.contacts, self.contacts.T):
            values[kept] += values[gone]
            values[gone] = 0
        self.contacts[kept, kept] = 0


def merge_regions(regions: Regions) -> np.ndarray:
    """Merge in place, and return [R] the region that each has become part of."""
    count, total = len(regions), max(regions.observations.sum(), 1)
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
    touching, small = contacts > 0, share[:, None]
    mismatch = np.hypot(color, finish)
    smaller = (small <= share) & ~np.eye(len(share), dtype=bool)
    border = contacts / contacts.sum(1, keepdims=True).clip(min=1)
    inset = (border > 0.3) & (small < PATTERN_SHARE)
    foreign = ((border * finish).sum(1) > 1.5)[:, None]
    rules = (
        # Small patches go first: what they say of their finish is unsure until they have grown.
        (touching & (mismatch < 1), (mismatch + 0.1) * np.sqrt(small)),
        # Print on metal is paint: a speck with a finish all its own joins its like, wherever that is.
        ((small < SPECK_SHARE) & foreign & (error[:, None] < UNEXPLAINED) & (mismatch < 0.8), mismatch),
        (touching & (small < SPECK_SHARE), mismatch / border.clip(min=1e-3)),
        (inset & (finish < 1.5), mismatch),
        # What no finish explains is a place where the shape is wrong, not a material.
        (inset & (error[:, None] > np.maximum(2.5 * error, UNEXPLAINED)), mismatch),
        ((color < APART_COLOR) & (finish < APART_FINISH), mismatch),
        (np.broadcast_to(small < SPECK_SHARE, color.shape), mismatch),
        (np.full(color.shape, len(share) > MAX_MATERIALS), (finish + 0.3 * color) * np.sqrt(small) / (0.1 + border)),
    )
    for allowed, order in rules:
        if (candidates := allowed & smaller).any():
            return divmod(int(np.where(candidates, order, np.inf).argmin()), len(share))
    return None

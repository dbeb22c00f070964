"""The flash power, where it is not given.

A matte surface looks the same twice as dark under twice the light. Highlights tell the two apart, because a non-metal
always mirrors 4%, and so does a metal that would have to reflect more than all the light.
"""

from __future__ import annotations

import torch
from torch import Tensor

from ..model.model import Flash
from .trials import SurfelObservations, try_finishes

BRIGHTEST = 0.8  # reflectance of white paint
STEP, MAX_STEPS = 1.2, 16
WORTHWHILE = 0.985  # a step must cut the error to this share


def find_power(observations: SurfelObservations, materials: Tensor, patches: Tensor, flash: Flash) -> float:
    """The factor on `flash` for surfels with `materials` [S, 5]; those in one of the `patches` [S] share a finish.

    It starts at the weakest flash that leaves nothing brighter than white paint, and rises while the photos ask for it.
    """

    def error(power: float) -> float:
        costs = try_finishes(observations, materials[:, :3] / power, Flash(flash.offset, flash.watts * power)).costs
        return float(
            costs.new_zeros(int(patches.max()) + 1, costs.shape[1]).index_add_(0, patches, costs).amin(1).sum()
        )

    reflectance = materials[:, :3].amax(1) / torch.lerp(
        materials.new_tensor(BRIGHTEST), materials.new_ones(()), materials[:, 4]
    )
    power = float(reflectance.quantile(0.96))
    least = error(power)
    for _ in range(MAX_STEPS):
        trial = error(power * STEP)
        if trial >= WORTHWHILE * least:
            break
        power, least = power * STEP, trial
    return power

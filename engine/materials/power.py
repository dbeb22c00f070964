"""The flash power, where it is not given.

A matte surface looks the same twice as dark under twice the light. Highlights tell the two apart, because a non-metal
always mirrors 4%, and so does a metal that would have to reflect more than all the light.
"""

from torch import Tensor

from ..model.model import Flash, Material
from .options import MATERIALS
from .trials import SurfelObservations, try_finishes


def find_power(observations: SurfelObservations, materials: Tensor, patches: Tensor, flash: Flash) -> float:
    """The factor on `flash` for surfels with `materials` [S, 5]; those in one of the `patches` [S] share a finish.

    It starts at the weakest flash that leaves nothing brighter than white paint, and rises while the photos ask for it.
    """

    def error(power: float) -> float:
        costs = try_finishes(observations, materials[:, :3] / power, Flash(flash.offset, flash.watts * power)).costs
        pooled = costs.new_zeros(int(patches.max()) + 1, costs.shape[1]).index_add_(0, patches, costs)
        return float(pooled.amin(1).sum())

    metallic = Material.of(materials.T).metallic
    brightest = metallic.new_tensor(MATERIALS.brightest).lerp(metallic.new_ones(()), metallic)
    power = float((materials[:, :3].amax(1) / brightest).quantile(0.96))
    least = error(power)
    for _ in range(MATERIALS.power_steps):
        trial = error(power * MATERIALS.power_step)
        if trial >= MATERIALS.worthwhile * least:
            break
        power, least = power * MATERIALS.power_step, trial
    return power

"""How well each finish (roughness and metallic) explains the photos of each surfel, at its best colour.

Trying them all avoids the local minima of gradient descent: a dark metal stays black plastic there, and a broad
faint highlight is lost for good once the roughness has fallen to zero.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..formats.srgb import linear_to_srgb
from ..jit.formula import Formula
from ..jit.planes import Planes
from ..model.brdf import principled
from ..model.calibrated_view import CalibratedView
from ..model.model import Flash, Material
from ..model.shading import flash_radiance
from ..model.surface import Surface
from .options import MATERIALS

# [F, 2] roughness and metallic
FINISHES = torch.tensor([(roughness, metal) for metal in (0.0, 0.5, 1.0) for roughness in MATERIALS.roughnesses])


@dataclass(eq=False)
class Trials:
    costs: Tensor  # [S, F] summed over each surfel's observations
    colors: Tensor  # [S, F, 3]
    counts: Tensor  # [S] observations


class SurfelObservations(NamedTuple):
    """Up to M views of each of S surfels, in the frame of each view's camera."""

    trust: Tensor  # [1, M, S] 0 where there are fewer
    normal: Tensor  # [3, M, S]
    point: Tensor  # [3, M, S]
    direct: Tensor  # [3, M, S] radiance
    clipped: Tensor  # [3, M, S] 1 where `direct` is only a lower bound


def collect_observations(means: Tensor, views: Iterable[tuple[Surface, CalibratedView]]) -> SurfelObservations:
    """Of the points `means` [S, 3]."""
    table = means.new_zeros(MATERIALS.most_observations, len(means), 13)
    counts = torch.zeros(len(means), dtype=torch.int64, device=means.device)
    for surface, calibrated in views:
        camera = surface.camera
        last = means.new_tensor([camera.width - 1, camera.height - 1])
        pixels, depth = (means.new_tensor(values) for values in camera.project(means.cpu().numpy()))
        column, row = pixels.nan_to_num().clamp(min=0).minimum(last).long().T
        normal, point = surface.normal[:, row, column], surface.points()[:, row, column]
        centres = means.new_tensor(camera.rotation) @ (means - means.new_tensor(camera.position)).T
        on_surface = (point - centres).square().sum(0) < (MATERIALS.on_surface * depth / camera.fx) ** 2
        facing = (normal * point).sum(0) < -MATERIALS.trial_facing * depth
        trust = calibrated.trust.to(means)[row, column] * (surface.alpha[row, column] > 0.95)
        seen = torch.nonzero(on_surface & facing & (trust > 0.9) & (counts < MATERIALS.most_observations))[:, 0]
        row, column = row[seen], column[seen]
        light = [plane.to(means.device)[:, row, column].float() for plane in (calibrated.direct, calibrated.clipped)]
        table[counts[seen], seen] = torch.cat([trust[None, seen], normal[:, seen], point[:, seen], *light]).T
        counts[seen] += 1
    return SurfelObservations(*table.permute(2, 0, 1).contiguous().split([1, 3, 3, 3, 3]))


def _try_finish(*groups: Any) -> tuple[Planes, ...]:
    """The cost of each observation, and the two sums of a reweighted Gauss-Newton step on the colour."""
    *observed, color, finish, flash_offset, (watts,) = groups
    seen = SurfelObservations(*observed)
    radiance, darker = (
        flash_radiance(principled, Material(tried, *finish), seen.normal, seen.point, flash_offset, watts)
        for tried in (color, [0.9 * channel for channel in color])
    )
    costs, gradients, curvatures = [], [], []
    for c in range(3):
        shown = linear_to_srgb(radiance[c])
        error = shown - linear_to_srgb(seen.direct[c].clamp(min=0.0))
        error = error.clamp(max=0.0).where(seen.clipped[c] > 0.5, error)
        slope = (shown - linear_to_srgb(darker[c])) * 10.0  # per unit of log colour
        spread = (error * error + MATERIALS.outlier**2).sqrt()
        costs.append(spread - MATERIALS.outlier)
        gradients.append(slope * error / spread)
        curvatures.append(slope * slope / spread)
    return ((costs[0] + costs[1] + costs[2], *gradients, *curvatures),)


try_finish = Formula(_try_finish, gated=True)


def try_finishes(observations: SurfelObservations, colors: Tensor, flash: Flash) -> Trials:
    """`colors` [S, 3] is where the search for each surfel's colour starts."""
    light = flash.offset, flash.offset.new_tensor([flash.watts])
    costs, found = [], []
    color = colors.T.clamp(0.004, 1.0)
    for index, finish in enumerate(FINISHES.to(colors.device)):
        # The last finish's colour is a close start, except after a jump in metalness.
        for _ in range(2 if index % len(MATERIALS.roughnesses) else 4):
            colors_tried = color[:, None].expand(3, MATERIALS.most_observations, -1)
            planes = try_finish(*observations, colors_tried, finish, *light)[0]
            (cost,), gradient, curvature = planes.sum(1).split([1, 3, 3])
            change = (-gradient / (curvature + 1e-4)).clamp(-1.5, 1.5)
            change = ((color * change.exp()).clamp(0.004, 1.0) / color).log()
            cost = cost + (change * (gradient + 0.5 * change * curvature)).sum(0)  # as the step predicts it
            color = color * change.exp()
        costs.append(cost.clamp(min=0))
        found.append(color.T)
    return Trials(torch.stack(costs, 1), torch.stack(found, 1), (observations.trust[0] > 0).sum(0).float())


def untried(observations: SurfelObservations, colors: Tensor) -> Trials:
    """For photos without a flash, which every finish explains alike. The surfels keep their `colors` [S, 3]."""
    counts = (observations.trust[0] > 0).sum(0).float()
    return Trials(colors.new_zeros(len(colors), len(FINISHES)), colors[:, None].expand(-1, len(FINISHES), -1), counts)

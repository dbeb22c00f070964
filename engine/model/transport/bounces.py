"""Light that reaches the lens after more than one reflection: a small wavefront path tracer."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from ..brdf import principled
from ..surface import Surface
from .denoise import denoise
from .lobes import diffuse_direction, glossy_direction, lobe_albedos
from .occluders import Occluders, Spots, dot, take
from .receivers import Receivers

MAX_BOUNCES = 3
MAX_REFLECTANCE = 3.0  # caps f · cos θ of a mirrored highlight, which would be a firefly; white paper has 1/π
MIRRORED_ROUGHNESS = 0.3  # a sharper highlight, seen in a mirror, is too rare a find
SURVIVAL = 2.0  # a path goes on with this times the share of the light that it still carries
WAVE = 65_536  # paths traced at once
DIFFUSE_PATHS, COAT_PATHS, METAL_PATHS = 0.25, 0.125, 1.5  # per pixel and sample
# The filter's reach at one sample, in pixels and as a difference of normals. It narrows as paths are added.
DIFFUSE_WIDTH, GLOSSY_WIDTH = 7.0, 4.5
DIFFUSE_TURN, GLOSSY_TURN = 1.0, 0.8

# The R2 sequence: any run of it covers the unit square evenly.
_STRIDES = torch.tensor([[0.7548776662466927], [0.5698402909980532]], dtype=torch.float64)


def bounce(
    occluders: Occluders, surface: Surface, light: Tensor, watts: float, samples: int = 1, seed: int = 0
) -> Tensor:
    """[3, H, W] indirect radiance, not premultiplied, from a flash at `light` [3] in the camera's frame.

    Time grows with `samples`: 1 is enough inside a fit, 32 for a picture. The surface's
    features start with Principled values. Only the arriving light is filtered, so textures stay sharp.
    """
    receivers = Receivers(occluders, surface, light)
    if not len(receivers.spots):
        return receivers.scatter(torch.zeros(3, 0), 0.0)
    tracer = _Tracer(occluders, receivers, seed)
    roughness, metallic = receivers.spots.material[3:].clamp(0.0, 1.0)
    diffuse, glossy = lobe_albedos(receivers.spots, receivers.view)
    narrowing = samples ** (-1 / 3)

    sums = tracer.gather(samples * DIFFUSE_PATHS * (metallic < 0.98), glossy=False)
    everywhere = torch.full_like(roughness, narrowing)
    radiance = diffuse * denoise(receivers, sums, DIFFUSE_TURN * everywhere.sqrt(), DIFFUSE_WIDTH * everywhere)

    paths = samples * (COAT_PATHS + (METAL_PATHS - COAT_PATHS) * metallic)
    sums = tracer.gather(paths, glossy=True)
    spread = (roughness / 0.3).clamp(0.3, 2.0) * paths ** (-1 / 3)
    radiance += glossy * denoise(receivers, sums, GLOSSY_TURN * spread.sqrt(), GLOSSY_WIDTH * spread)
    return receivers.scatter(radiance * (watts / occluders.unit**2), 0.0)


class _Tracer:
    """Follows paths from the receivers, under a flash of one watt in the tracer's frame."""

    def __init__(self, occluders: Occluders, receivers: Receivers, seed: int) -> None:
        self.occluders, self.receivers = occluders, receivers
        self.generator = torch.Generator().manual_seed(seed)

    def gather(self, paths: Tensor, glossy: bool) -> Tensor:
        """[4, P] the summed radiance arriving through one lobe, and the number of paths, on average `paths` [P]."""
        receivers = self.receivers
        # Neighbours take consecutive runs of one sequence: the filter finds their union even.
        ends = (paths.double().cumsum(0) + self._random(1)).long()
        counts = ends.diff(prepend=ends.new_zeros(1))
        owners = torch.repeat_interleave(counts)
        shift = self._random(2)[:, None]
        sums = torch.zeros(4, len(paths))
        sums[3] = counts
        for first in range(0, len(owners), WAVE):
            owner = owners[first : first + WAVE]
            random = (torch.arange(first, first + len(owner)) * _STRIDES + shift).frac().float()
            spots = receivers.spots.take(owner)
            if glossy:
                view = take(receivers.view, owner)
                direction, weight = glossy_direction(spots.normal, view, spots.material[3], random)
            else:
                direction, weight = diffuse_direction(spots.normal, random), torch.ones(len(owner))
            self._follow(sums[:3], owner, spots, direction, weight.expand(3, -1), torch.full((len(owner),), glossy))
        return sums

    def _follow(
        self, sums: Tensor, owner: Tensor, spots: Spots, direction: Tensor, carried: Tensor, glossy: Tensor
    ) -> None:
        """Add each path's light to its owner's. `glossy` [R] marks the paths that have had no diffuse bounce yet."""
        for depth in range(1, MAX_BOUNCES + 1):
            rays, spots = self.occluders.first_hits(spots, direction, int(self._random(1) * 2**24))
            if not len(rays):
                return
            owner, view, carried, glossy = (take(values, rays) for values in (owner, -direction, carried, glossy))
            sums.index_add_(1, owner, carried * self._flash_light(spots, view, glossy))
            if depth == MAX_BOUNCES:
                return

            # As in Cycles without caustics, a path that has been diffuse sees only the diffuse layer.
            matte, shiny = lobe_albedos(spots, view)
            matte, shiny = carried * torch.where(glossy, matte, _lambert(spots)), carried * shiny * glossy
            matte_odds, shiny_odds = SURVIVAL * matte.mean(0), SURVIVAL * shiny.mean(0)
            excess = (matte_odds + shiny_odds).clamp(min=1.0)
            matte_odds, shiny_odds = matte_odds / excess, shiny_odds / excess
            draw = self._random(len(rays))
            glossy = draw < shiny_odds
            carried = torch.where(glossy, shiny / shiny_odds, matte / matte_odds)
            alive = (draw < matte_odds + shiny_odds).nonzero()[:, 0]
            owner, view, carried, glossy = (take(values, alive) for values in (owner, view, carried, glossy))
            spots, random = spots.take(alive), self._random(2, len(alive))
            mirrored, weight = glossy_direction(spots.normal, view, spots.material[3], random)
            direction = torch.where(glossy, mirrored, diffuse_direction(spots.normal, random))
            carried = torch.where(glossy, carried * weight, carried)

    def _flash_light(self, spots: Spots, view: Tensor, glossy: Tensor) -> Tensor:
        """[3, R] the shadowed direct radiance that leaves `spots` towards `view`."""
        towards = self.receivers.light - spots.point
        nearness = dot(towards, towards).clamp(min=1.0).rsqrt()
        towards = towards * nearness
        n_dot_l = dot(spots.normal, towards).clamp(min=0.0)
        reflected = _lambert(spots) * (n_dot_l / math.pi)
        if glossy.any():
            red, green, blue, roughness, metallic = spots.material
            cosines = n_dot_l, dot(spots.normal, view), dot(towards, view)
            full = torch.stack(
                principled((red, green, blue), roughness.clamp(min=MIRRORED_ROUGHNESS), metallic, *cosines)
            )
            reflected = torch.where(glossy, full * (MAX_REFLECTANCE / full.mean(0)).clamp(max=1.0), reflected)
        bright = (reflected.sum(0) > 0).nonzero()[:, 0]
        lit = torch.zeros(len(spots))
        lit[bright] = self.occluders.transmittance(spots.take(bright), self.receivers.light)
        return reflected * (lit * nearness**2 / (4.0 * math.pi))

    def _random(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator)


def _lambert(spots: Spots) -> Tensor:
    return spots.material[:3] * (1.0 - spots.material[4])

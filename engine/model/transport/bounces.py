"""Light that reaches the lens after more than one reflection: a small wavefront path tracer."""

import math

import torch
from torch import Tensor

from ...jit.planes import dot
from ..brdf import principled
from ..model import Material
from ..surface import Surface
from .denoise import denoise
from .lobes import diffuse_direction, glossy_direction, lobe_albedos
from .occluders import Occluders, SurfacePoints, take
from .options import TRANSPORT
from .receivers import Receivers

WAVE = 65_536  # paths traced at once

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
    if not len(receivers.points):
        return receivers.scatter(torch.zeros(3, 0), 0.0)
    tracer = _Tracer(occluders, receivers, seed)
    _, roughness, metallic = Material.of(receivers.points.material.clamp(0.0, 1.0))
    diffuse, glossy = lobe_albedos(receivers.points, receivers.view)
    narrowing = samples ** (-1 / 3)

    sums = tracer.gather(samples * TRANSPORT.diffuse_paths * (metallic < 0.98), glossy=False)
    everywhere = torch.full_like(roughness, narrowing)
    reach = TRANSPORT.diffuse_turn * everywhere.sqrt(), TRANSPORT.diffuse_width * everywhere
    radiance = diffuse * denoise(receivers, sums, *reach)

    paths = samples * (TRANSPORT.coat_paths + (TRANSPORT.metal_paths - TRANSPORT.coat_paths) * metallic)
    sums = tracer.gather(paths, glossy=True)
    spread = (roughness / 0.3).clamp(0.3, 2.0) * paths ** (-1 / 3)
    reach = TRANSPORT.glossy_turn * spread.sqrt(), TRANSPORT.glossy_width * spread
    radiance += glossy * denoise(receivers, sums, *reach)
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
        sums = torch.zeros(3, len(paths))
        for first in range(0, len(owners), WAVE):
            owner = owners[first : first + WAVE]
            random = (torch.arange(first, first + len(owner)) * _STRIDES + shift).frac().float()
            points = receivers.points.take(owner)
            if glossy:
                view = take(receivers.view, owner)
                direction, weight = glossy_direction(points.normal, view, points.roughness, random)
            else:
                direction, weight = diffuse_direction(points.normal, random), torch.ones(len(owner))
            self._follow(sums, owner, points, direction, weight.expand(3, -1), torch.full((len(owner),), glossy))
        return torch.cat([sums, counts[None]])

    def _follow(
        self, sums: Tensor, owner: Tensor, points: SurfacePoints, direction: Tensor, carried: Tensor, glossy: Tensor
    ) -> None:
        """Add each path's light to its owner's. `glossy` [R] marks the paths that have had no diffuse bounce yet."""
        for depth in range(1, TRANSPORT.bounces + 1):
            rays, points = self.occluders.first_hits(points, direction, int(self._random(1) * 2**24))
            if not len(rays):
                return
            owner, view, carried, glossy = (take(values, rays) for values in (owner, -direction, carried, glossy))
            sums.index_add_(1, owner, carried * self._flash_light(points, view, glossy))
            if depth == TRANSPORT.bounces:
                return

            # As in Cycles without caustics, a path that has been diffuse sees only the diffuse layer.
            matte, shiny = lobe_albedos(points, view)
            matte, shiny = carried * torch.where(glossy, matte, _lambert(points)), carried * shiny * glossy
            matte_odds, shiny_odds = TRANSPORT.survival * matte.mean(0), TRANSPORT.survival * shiny.mean(0)
            excess = (matte_odds + shiny_odds).clamp(min=1.0)
            matte_odds, shiny_odds = matte_odds / excess, shiny_odds / excess
            draw = self._random(len(rays))
            glossy = draw < shiny_odds
            carried = torch.where(glossy, shiny / shiny_odds, matte / matte_odds)
            alive = (draw < matte_odds + shiny_odds).nonzero()[:, 0]
            owner, view, carried, glossy = (take(values, alive) for values in (owner, view, carried, glossy))
            points, random = points.take(alive), self._random(2, len(alive))
            mirrored, weight = glossy_direction(points.normal, view, points.roughness, random)
            direction = torch.where(glossy, mirrored, diffuse_direction(points.normal, random))
            carried = torch.where(glossy, carried * weight, carried)

    def _flash_light(self, points: SurfacePoints, view: Tensor, glossy: Tensor) -> Tensor:
        """[3, R] the shadowed direct radiance that leaves `points` towards `view`."""
        towards = self.receivers.light - points.position
        nearness = dot(towards, towards).clamp(min=1.0).rsqrt()
        towards = towards * nearness
        n_dot_l = dot(points.normal, towards).clamp(min=0.0)
        reflected = _lambert(points) * (n_dot_l / math.pi)
        if glossy.any():
            color, roughness, metallic = Material.of(points.material)
            cosines = n_dot_l, dot(points.normal, view), dot(towards, view)
            full = torch.stack(principled(color, roughness.clamp(min=TRANSPORT.mirrored_roughness), metallic, *cosines))
            capped = full * (TRANSPORT.most_reflectance / full.mean(0)).clamp(max=1.0)
            reflected = torch.where(glossy, capped, reflected)
        bright = (reflected.sum(0) > 0).nonzero()[:, 0]
        lit = torch.zeros(len(points))
        lit[bright] = self.occluders.transmittance(points.take(bright), self.receivers.light)
        return reflected * (lit * nearness**2 / (4.0 * math.pi))

    def _random(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator)


def _lambert(points: SurfacePoints) -> Tensor:
    return points.material[:3] * (1.0 - Material.of(points.material).metallic)

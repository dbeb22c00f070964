"""Our fit: from the visual hull, at half and then full size, shading each pixel with the Principled BSDF."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ..model.evidence import Evidence
from ..model.model import Model
from ..model.surface import OneSided, Surface, pixel_rays, see_surface
from ..raster.interface import Raster
from ..settings import Preset
from .calibration import Calibration, Lighting
from .density import rebalance
from .materials import palette
from .materials.discover import discover_materials
from .picture import take_picture
from .relight import evidence_of, trace_light
from .shape_losses import shape_errors
from .stage import Stage
from .surfels import front_faces, neighbours_of, new_surfels, snapshot
from .targets import Target

# The schedule, as shares of the run.
FULL_SIZE_FROM = 0.4
TRACE_AT = (0.27, 0.7)
DISCOVER_AT = (0.33, 0.6)
GROW_UNTIL = 0.7
SETTLE_AT = 0.8

MASK, SLOPE, BEND = 0.1, 0.04, 0.003  # weights, against 1 for the colour error
SEED_SPACING = 1.5  # pixels
NARROWEST, SPLIT_ABOVE, WIDEST = 0.2, 0.7, 2.0  # a surfel's standard deviation, in pixels
WARM_UP = 100  # steps
PRESS = 0.0
SOLID = 0.1
SHRINK = 0.05  # of the detail's learning rate
DISCOVERY_VIEWS = 100
# Learning rates in the first half of the run and at its end. Positions move in pixels.
RATES = {
    "means": (0.1, 0.015),
    "quats": (0.006, 0.001),
    "log_scales": (0.008, 0.008),
    "opacity_logits": (0.04, 0.04),
    "detail": (0.006, 0.0012),
    "root_color": (0.002, 0.0004),
    "roughness": (0.002, 0.0004),
    "metallic": (0.002, 0.0004),
}
OWN_FINISH_RATES = {"roughness": 0.008, "metallic": 0.015}


class StagedRecipe:
    def __init__(self, stage: Stage, quality: Preset, seed: int) -> None:
        self.stage, self.quality, self.seed = stage, quality, seed
        self._reduction = 2
        self.targets = stage.targets(self._reduction)
        self.calibration = Calibration(stage, self.targets)
        self.surfels = new_surfels(*stage.start_points(SEED_SPACING * self._pixel), 0.8, stage.device)
        self.bases = palette.start_palette(self.surfels)

    def prepare(self, step: int, fresh: bool) -> None:
        def due(*shares: float) -> bool:
            return any(step == int(share * self.quality.steps) for share in shares)

        done = step / self.quality.steps
        resized = done >= FULL_SIZE_FROM and self._reduction > 1
        if resized:
            self._reduction, self.targets = 1, self.stage.targets(1)
        if due(*TRACE_AT) or ((resized or fresh) and done >= TRACE_AT[0]):
            self.trace(self.targets)
        if due(*DISCOVER_AT):
            model = self.model()
            self.bases = palette.adopt(self.surfels, discover_materials(model, self._sightings(model), self.seed))

        # Every photo must have had its say before a surfel counts as hidden.
        if not fresh and done < GROW_UNTIL and self._pulled >= max(2 * len(self.targets), self.quality.steps // 20):
            budget = min(self.quality.surfels / self._reduction**1.5, 1.6 * len(self.surfels))
            rebalance(self.surfels, self._pull, int(budget), SPLIT_ABOVE * self._pixel)
            fresh = True
        if fresh:
            self._pull, self._pulled = torch.zeros_like(self.surfels["opacity_logits"]), 0
            self._neighbours = neighbours_of(self.surfels["means"], 6)[1]
        if due(SETTLE_AT):
            self._settle_patterns()

    def loss(self, step: int, target: Target) -> Tensor:
        self._screen_gradient = self._pull.new_zeros(len(self.surfels), 2)
        rays = pixel_rays(target.camera, self.stage.device)
        picture = take_picture(self._draw(target, self._screen_gradient), rays, target, self.calibration.lighting(target))
        errors = torch.cat([picture.errors, shape_errors(picture.geometry, rays, target.camera)])
        return errors @ errors.new_tensor([1.0, MASK, SLOPE, BEND]) * self._pixel**2

    @torch.no_grad()
    def update(self, step: int) -> None:
        done = step / self.quality.steps
        self._pull += self._screen_gradient[:, 0].abs() + self._screen_gradient[:, 1].abs()
        self._pulled += 1
        rates = {name: first * (last / first) ** max(0.0, 2 * done - 1) for name, (first, last) in RATES.items()}
        rates["means"] *= self._pixel
        # Colours go first: while they are far off, shape and gloss would bend to make up for them.
        warm = min(1.0, step / min(WARM_UP, 0.1 * self.quality.steps))
        rates = {name: rate * (6 - 5 * warm if name == "detail" else warm**2) for name, rate in rates.items()}
        widths = math.log(NARROWEST * self._pixel), math.log(WIDEST * self._pixel)
        self.surfels.step(rates | {name: rate * warm**2 for name, rate in OWN_FINISH_RATES.items()}, palette.SURFEL_BOUNDS | {"opacity_logits": (-6.0, 6.0), "log_scales": widths})
        self.bases.step(rates, palette.BASIS_BOUNDS)
        self.calibration.step(0.1**done)
        if step % 10 == 0:
            self.surfels["opacity_logits"].add_(10 * SOLID * rates["opacity_logits"])
            if PRESS and done < 0.24:
                from ..model.model import surfel_axes
                self.surfels["means"].sub_(surfel_axes(self.surfels["quats"])[:, 2] * (10 * PRESS * rates["means"]))
            own_finish = "roughness" in self.surfels
            palette.shrink_detail(self.surfels, self.bases, 0 if own_finish else 10 * SHRINK * rates["detail"])
            if own_finish:  # few photos show any one surfel's highlight
                for own in (self.surfels["roughness"], self.surfels["metallic"]):
                    own.lerp_(own[self._neighbours].mean(1), 0.5)

    def trace(self, targets: list[Target]) -> None:
        trace_light(self.stage, self.model(), self._materials().detach(), targets, self.seed)

    def predict(self, target: Target, lighting: Lighting) -> tuple[Tensor, Tensor]:
        picture = take_picture(self._draw(target, None), pixel_rays(target.camera, self.stage.device), target, lighting)
        return picture.display, picture.errors[0]

    def model(self) -> Model:
        weights, detail, bases = palette.finished(self.surfels, self.bases)
        return Model(snapshot(self.surfels, OneSided), weights, detail, bases, self.calibration.flash())

    @property
    def _pixel(self) -> float:
        return self.stage.pixel * self._reduction

    def _materials(self) -> Tensor:
        return palette.surfel_materials(self.surfels, self.bases)

    def _draw(self, target: Target, screen_gradient: Tensor | None) -> Raster:
        discs, rasterize = front_faces(self.surfels, target.camera), self.stage.backend.rasterize
        return rasterize(discs, self._materials(), target.camera, screen_gradient=screen_gradient)

    @torch.no_grad()
    def _settle_patterns(self) -> None:
        palette.centre_detail(self.surfels, self.bases)
        weights, errors = self.surfels["weights"].detach(), []
        for patterned in (1.0, 0.0):
            self.bases["patterned"].fill_(patterned)
            features, sums = torch.cat([self._materials(), weights], 1), weights.new_zeros(2, len(self.bases))
            for target in self.targets[:: len(self.targets) // 16 + 1]:
                raster = self.stage.backend.rasterize(front_faces(self.surfels, target.camera), features, target.camera)
                inside, raster.features = (raster.features[5:] > 0.95).float(), raster.features[:5]
                rays = pixel_rays(target.camera, self.stage.device)
                render = take_picture(raster, rays, target, self.calibration.lighting(target)).display
                error = (render.clamp(max=1) - target.color).square().mean(0)
                sums += torch.stack([inside * error, inside]).sum((2, 3))
            errors.append(sums[0] / sums[1].clamp(min=1))
        palette.settle_patterns(self.bases, *errors)

    def _sightings(self, model: Model) -> Iterator[tuple[Surface, Evidence]]:
        materials = model.materials()
        for index in np.random.default_rng(self.seed).permutation(len(self.targets))[:DISCOVERY_VIEWS]:
            target = self.targets[index]
            surface = see_surface(model.discs, materials, target.camera, self.stage.backend.rasterize)
            yield surface, evidence_of(target, surface, self.calibration.lighting(target), False)

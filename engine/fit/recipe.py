"""Our fit: from the visual hull, at half and then full size, shading each pixel with the Principled BSDF."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ..formats.settings import Preset
from ..geometry.neighbours import neighbours_of
from ..materials.discover import discover_materials
from ..model.calibrated_view import CalibratedView, calibrated_view
from ..model.calibration import Lighting
from ..model.indirect_light import LightTracer, lit_state
from ..model.model import Model
from ..model.surface import OneSided, Surface, pixel_rays, see_surface
from ..model.targets import Target
from ..raster.interface import Raster
from . import palette
from .calibration import CalibrationFit
from .densification import densify_and_prune
from .patterns import settle_patterns
from .picture import take_picture
from .shape_losses import shape_errors
from .surfels import facing_a_camera, front_faces, new_surfels, snapshot
from .working_scene import WorkingScene

# The schedule, as shares of the run.
FULL_SIZE_FROM = 0.4
TRACE_AT = (0.27, 0.7)  # and whenever the size changes
DISCOVER_AT = (0.33, 0.6)
GROW_UNTIL = 0.7
SETTLE_AT = 0.8
WARM_UP = 100  # steps

MASK, SLOPE, BEND = 0.1, 0.04, 0.003  # weights, against 1 for the colour error
SEED_SPACING = 1.5  # pixels
NARROWEST, SPLIT_ABOVE, WIDEST = 0.2, 0.7, 2.0  # a surfel's standard deviation, in pixels
HARDEN, SHRINK = 0.1, 0.05  # steady drifts towards opaque and towards plain, as shares of the learning rates
DISCOVERY_VIEWS, PATTERN_VIEWS = 100, 16
GLINT_ANGLE = 10.0  # degrees
# Learning rates in the first half of the run and at its end. Positions move in pixels.
RATES = {
    "means": (0.1, 0.015),
    "quats": (0.006, 0.001),
    "log_scales": (0.008, 0.008),
    "opacity_logits": (0.04, 0.04),
    "detail": (0.006, 0.0012),
    "own_roughness": (0.008, 0.008),
    "own_metallic": (0.015, 0.015),
    "root_color": (0.002, 0.0004),
    "roughness": (0.002, 0.0004),
    "metallic": (0.002, 0.0004),
}


class StagedRecipe:
    revision = 1

    def __init__(self, scene: WorkingScene, quality: Preset, seed: int) -> None:
        self.scene, self.quality, self.seed = scene, quality, seed
        self.reduction = 2
        self.targets = scene.targets(self.reduction)
        self.calibration = CalibrationFit(scene, self.targets)
        points, normals = scene.start_points(SEED_SPACING * self._pixel)
        if (excess := len(points) / quality.surfels) > 1:
            points, normals = scene.start_points(SEED_SPACING * self._pixel * 1.05 * math.sqrt(excess))
        self.surfels = new_surfels(points, normals, 0.8, scene.device)
        self.bases = palette.start_palette(self.surfels)
        self.memory = {"lit": self._lit_state()[:0]}
        self._begin_round()

    @property
    def has_materials(self) -> bool:
        return "own_roughness" not in self.surfels

    def resume(self, step: int) -> None:
        self.reduction = self._reduction_at(step - 1)
        self.targets = self.scene.targets(self.reduction)
        if len(self.memory["lit"]):
            self._trace(self.memory["lit"], self.targets)

    def prepare(self, step: int) -> None:
        def due(*shares: float) -> bool:
            return any(step == int(share * self.quality.steps) for share in shares)

        done = step / self.quality.steps
        if resized := self.reduction != self._reduction_at(step):
            self.reduction = self._reduction_at(step)
            self.targets = self.scene.targets(self.reduction)
        if due(*TRACE_AT) or (resized and done >= TRACE_AT[0]):
            self.memory["lit"] = self._lit_state()
            self._trace(self.memory["lit"], self.targets)
        if due(*DISCOVER_AT):
            self._discover()
        # Every photo must have had its say before a surfel counts as hidden.
        rounds = self.quality.steps / len(self.targets)
        interval = len(self.targets) * max(2 if rounds >= 7 else 1, round(rounds / 16))
        if done < GROW_UNTIL and step % interval == 0 and step:
            budget = min(self.quality.surfels / self.reduction**1.5, 1.6 * len(self.surfels))
            densify_and_prune(self.surfels, self.memory["pull"], int(budget), SPLIT_ABOVE * self._pixel)
            self._begin_round()
        if due(SETTLE_AT):
            self._settle()

    def loss(self, step: int, target: Target) -> Tensor:
        rays, lighting = pixel_rays(target.camera, self.scene.device), self.calibration.lighting(target)
        self._screen_gradient = rays.new_zeros(len(self.surfels), 2)
        raster = self._draw(target, self._materials(), self._screen_gradient)
        picture = take_picture(raster, rays, target, lighting)
        color, mask = picture.errors
        slope, bend = shape_errors(picture.geometry, rays, target.camera)
        return (color + MASK * mask + SLOPE * slope + BEND * bend) * self._pixel**2

    @torch.no_grad()
    def update(self, step: int) -> None:
        self.memory["pull"] += (self._screen_gradient[:, 0].abs() + self._screen_gradient[:, 1].abs()).nan_to_num(0, 0)
        rates, widths = self._rates(step), (math.log(NARROWEST * self._pixel), math.log(WIDEST * self._pixel))
        self.surfels.step(rates, palette.SURFEL_BOUNDS | {"opacity_logits": (-6.0, 6.0), "log_scales": widths})
        palette.step_bases(self.bases, rates)
        self.calibration.step(0.1 ** (step / self.quality.steps))
        if step % 10 == 0:
            self.surfels["opacity_logits"].add_(10 * HARDEN * rates["opacity_logits"])
            palette.regularise(self.surfels, self.bases, self.memory["neighbours"], 10 * SHRINK * rates["detail"])

    def cut_short(self, step: int) -> None:
        if not self.has_materials:
            self._discover()
        if step <= int(SETTLE_AT * self.quality.steps):
            self._settle()

    def trace(self, targets: list[Target]) -> None:
        self._trace(self._lit_state(), targets)

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        rays = pixel_rays(target.camera, self.scene.device)
        return take_picture(self._draw(target, self._materials()), rays, target, lighting).display

    def model(self) -> Model:
        weights, detail, bases = palette.finished(self.surfels, self.bases)
        return Model(snapshot(self.surfels, OneSided), weights, detail, bases, self.calibration.snapshot().flash)

    @property
    def _pixel(self) -> float:
        return self.scene.pixel * self.reduction

    def _reduction_at(self, step: int) -> int:
        return 1 if step / self.quality.steps >= FULL_SIZE_FROM else 2

    def _rates(self, step: int) -> dict[str, float]:
        late = max(0.0, 2 * step / self.quality.steps - 1)
        # Colours go first: while they are far off, shape and gloss would bend to make up for them.
        warm = min(1.0, step / min(WARM_UP, 0.1 * self.quality.steps))
        pace = {"detail": 6 - 5 * warm, "means": warm**2 * self._pixel}
        return {name: first * (last / first) ** late * pace.get(name, warm**2) for name, (first, last) in RATES.items()}

    def _begin_round(self) -> None:
        self.memory["pull"] = torch.zeros(len(self.surfels), device=self.scene.device)
        self.memory["neighbours"] = neighbours_of(self.surfels["means"], 6)[1]

    def _lit_state(self) -> Tensor:
        return lit_state(self.model(), self._materials().detach())

    def _trace(self, state: Tensor, targets: list[Target]) -> None:
        capture = self.scene.capture
        tracer = LightTracer(
            state, capture.ground, [view.camera for view in capture.views], self.scene.backend.rasterize
        )
        for target in targets:
            target.light = tracer.trace(target, self.seed)

    def _materials(self) -> Tensor:
        return palette.surfel_materials(self.surfels, self.bases)

    def _draw(self, target: Target, features: Tensor, screen_gradient: Tensor | None = None) -> Raster:
        shapes = front_faces(self.surfels, target.camera)
        return self.scene.backend.rasterize(shapes, features, target.camera, screen_gradient=screen_gradient)

    @torch.no_grad()
    def _discover(self) -> None:
        model, materials, calibration = self.model(), self._materials(), self.calibration.snapshot()

        def views() -> Iterator[tuple[Surface, CalibratedView]]:
            for index in np.random.default_rng(self.seed).permutation(len(self.targets))[:DISCOVERY_VIEWS]:
                target = self.targets[index]
                surface = see_surface(model.shapes, materials, target.camera, self.scene.backend.rasterize)
                yield surface, calibrated_view(target, surface, calibration)

        found = discover_materials(model, materials, views(), "log_watts" not in self.calibration.given, self.seed)
        self.bases = palette.adopt(self.surfels, found)
        self.calibration.scale_light(found.power)

    def _settle(self) -> None:
        palette.centre_detail(self.surfels, self.bases)
        glinting = facing_a_camera(self.surfels, [target.camera for target in self.targets], GLINT_ANGLE)
        palette.merge_twins(self.surfels, self.bases, glinting)
        settle_patterns(self.surfels, self.bases, self.memory["neighbours"], self._errors_and_weights)

    def _errors_and_weights(self) -> Iterator[tuple[Tensor, Tensor]]:
        for target in self.targets[:: len(self.targets) // PATTERN_VIEWS + 1]:
            render = self.predict(target, self.calibration.lighting(target)).clamp(max=1)
            yield (render - target.color).square().mean(0), self._draw(target, self.surfels["weights"]).features

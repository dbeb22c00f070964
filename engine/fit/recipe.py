"""Our fit: from stereo's surface, at half and then full size, shading each pixel with the Principled BSDF."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..formats.settings import Preset
from ..geometry.neighbours import neighbours_of
from ..materials.discover import discover_materials
from ..model.calibrated_view import calibrate
from ..model.calibration import Lighting
from ..model.indirect_light import LightTracer, traced_surfels
from ..model.model import Model
from ..model.surface import OneSided, pixel_rays
from ..model.targets import Target
from ..raster.interface import Raster
from . import palette
from .calibration import CalibrationFit
from .densification import densify_and_prune, with_screen_gradients
from .depth_loss import depth_error, sure_depths
from .loop import SCREEN_GRADIENTS
from .occlusion import find_occlusions
from .options import FIT, FitOptions
from .patterns import settle_patterns
from .picture import ray_terms, shade_and_score
from .shape_losses import shape_errors
from .surfels import facing_a_camera, front_faces, new_surfels, snapshot
from .working_scene import WorkingScene


class StagedRecipe:
    revision, batch = 2, 4

    def __init__(self, scene: WorkingScene, quality: Preset, seed: int, options: FitOptions = FIT) -> None:
        self.scene, self.quality, self.seed, self.options = scene, quality, seed, options
        self._traces = options.indirect_light and scene.capture.flash_lit
        self._resize(2)
        self.calibration = CalibrationFit(scene, self.targets, options)
        points, normals = scene.start_points(options.start_spacing * self._pixel)
        if (excess := len(points) / quality.surfels) > 1:
            points, normals = scene.start_points(options.start_spacing * self._pixel * 1.05 * math.sqrt(excess))
        self.surfels = new_surfels(points, normals, options.start_opacity, scene.device)
        self.bases = palette.start_palette(self.surfels, options)
        self.memory = {"lit": self._traced_surfels()[:0]}
        self._screen_gradients: dict[int, Tensor] = {}  # [N, 2] of each step in this batch
        self._begin_pass()

    @property
    def has_materials(self) -> bool:
        return "own_roughness" not in self.surfels

    def resume(self, step: int) -> None:
        self._resize(self._reduction_at(step - 1))
        if len(self.memory["lit"]):
            self._trace(self.memory["lit"], self.targets)

    def prepare(self, step: int) -> None:
        def due(*shares: float) -> bool:
            return any(step == int(share * self.quality.steps) for share in shares)

        done, options = step / self.quality.steps, self.options
        if resized := self.reduction != self._reduction_at(step):
            self._resize(self._reduction_at(step))
        # The first tracing needs rough colours, which take a pass over the photos.
        trace_at = options.trace_at[step < len(self.targets) :]
        if self._traces and (resized or due(*trace_at)):
            self.memory["lit"] = self._traced_surfels()
            self._trace(self.memory["lit"], self.targets)
        if due(*options.discover_at):
            self._discover()
        # Every photo must have had its say before a surfel counts as hidden.
        passes = self.quality.steps / len(self.targets)
        interval = len(self.targets) * max(2 if passes >= 7 else 1, round(passes / options.densifications))
        if done < options.densify_until and step % interval == 0 and step:
            budget = min(self.quality.surfels / self.reduction**1.5, options.growth * len(self.surfels))
            smallest = options.split_above * self._pixel
            densify_and_prune(self.surfels, self.memory[SCREEN_GRADIENTS], int(budget), smallest, options)
            self._begin_pass()
        if due(options.settle_at):
            self._settle()

    def loss(self, step: int, target: Target) -> Tensor:
        rays, lighting = torch.add(*self._ray_terms[target.index]), self.calibration.lighting(target)
        options, screen_gradient = self.options, None
        if step < options.densify_until * self.quality.steps:
            screen_gradient = self._screen_gradients[step] = rays.new_zeros(len(self.surfels), 2)
        shapes = front_faces(self.surfels, target.camera)
        if self._occlusions:
            shapes = replace(shapes, opacities=shapes.opacities * self._occlusions[target.index].in_sight(shapes.means))
        rasterize = self.scene.backend.rasterize
        raster = rasterize(shapes, self._materials(), target.camera, screen_gradient=screen_gradient)
        picture = shade_and_score(raster, rays, target, lighting, options)
        errors = [picture.errors, shape_errors(picture.geometry, rays, target.camera, options)]
        if self._sure_depths:
            stereo = self._sure_depths[target.index], picture.geometry, rays, target.camera, self.scene.pixel
            errors.append(depth_error(*stereo, options))
        return torch.cat(errors) @ self._loss_weights

    @torch.no_grad()
    def update(self, steps: range) -> None:
        if pulls := [self._screen_gradients.pop(step) for step in steps if step in self._screen_gradients]:
            self.memory[SCREEN_GRADIENTS] = with_screen_gradients(self.memory[SCREEN_GRADIENTS], pulls)
        rates, options = self._rates(steps[-1]), self.options
        widths = (math.log(options.narrowest * self._pixel), math.log(options.widest * self._pixel))
        finish = {"own_roughness": (options.smoothest_surfel, 1.0), "own_metallic": (0.0, 1.0), "detail": (-1.0, 1.0)}
        self.surfels.step(rates, finish | {"opacity_logits": (-6.0, 6.0), "log_scales": widths})
        palette.step_bases(self.bases, rates, options)
        self.calibration.step(0.1 ** (steps[-1] / self.quality.steps))
        if any(step % 10 == 0 for step in steps):
            self.surfels["opacity_logits"].add_(10 * options.harden * rates["opacity_logits"])
            shrinkage = 10 * options.shrink * rates["detail"]
            palette.regularise(self.surfels, self.bases, self.memory["neighbours"], shrinkage, options)

    def cut_short(self, step: int) -> None:
        if not self.has_materials:
            self._discover()
        if step <= int(self.options.settle_at * self.quality.steps):
            self._settle()

    def trace(self, targets: list[Target]) -> None:
        if self._traces:
            self._trace(self._traced_surfels(), targets)

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        rays = pixel_rays(target.camera, self.scene.device)
        return shade_and_score(self._draw(target, self._materials()), rays, target, lighting, self.options).display

    def model(self) -> Model:
        weights, detail, bases = palette.finished(self.surfels, self.bases, self.options)
        return Model(snapshot(self.surfels, OneSided), weights, detail, bases, self.calibration.snapshot().flash)

    @property
    def _pixel(self) -> float:
        return self.scene.pixel * self.reduction

    def _resize(self, reduction: int) -> None:
        self.reduction, self.targets, shape = reduction, self.scene.targets(reduction), self.scene.shape
        cameras = [target.camera for target in self.targets]
        self._ray_terms = [ray_terms(camera, self.scene.device) for camera in cameras]
        options = self.options
        weights = [1, options.mask_weight, options.slope_weight, options.bend_weight]  # the first is the colour's
        weights += [options.depth_weight] if shape else []
        self._loss_weights = torch.tensor(weights, device=self.scene.device) * self._pixel**2
        self._sure_depths = sure_depths(shape, cameras, self.scene.device) if shape else []
        self._occlusions = (
            find_occlusions(shape, cameras, self.scene.pixel, self.scene.device, options) if shape else []
        )

    def _reduction_at(self, step: int) -> int:
        return 1 if step / self.quality.steps >= self.options.full_size_from else 2

    def _rates(self, step: int) -> dict[str, float]:
        late, options = max(0.0, 2 * step / self.quality.steps - 1), self.options
        warm = min(1.0, step / min(options.warm_up, 0.1 * self.quality.steps))
        pace = {"detail": options.color_haste - (options.color_haste - 1) * warm, "means": warm**2 * self._pixel}
        rates = options.rates.items()
        return {name: first * (last / first) ** late * pace.get(name, warm**2) for name, (first, last) in rates}

    def _begin_pass(self) -> None:
        self.memory[SCREEN_GRADIENTS] = torch.zeros(len(self.surfels), device=self.scene.device)
        self.memory["neighbours"] = neighbours_of(self.surfels["means"], self.options.neighbours)[1]

    def _traced_surfels(self) -> Tensor:
        return traced_surfels(self.model(), self._materials().detach())

    def _trace(self, state: Tensor, targets: list[Target]) -> None:
        capture = self.scene.capture
        tracer = LightTracer(state, capture.grounds, capture.views, self.scene.backend.rasterize)
        tracer.trace(targets, self.seed)

    def _materials(self) -> Tensor:
        return palette.surfel_materials(self.surfels, self.bases, self.options)

    def _draw(self, target: Target, features: Tensor) -> Raster:
        return self.scene.backend.rasterize(front_faces(self.surfels, target.camera), features, target.camera)

    @torch.no_grad()
    def _discover(self) -> None:
        model, materials, calibration = self.model(), self._materials(), self.calibration.snapshot()
        order = np.random.default_rng(self.seed).permutation(len(self.targets))
        targets = [self.targets[index] for index in order[: self.options.discovery_views]]
        views = calibrate(targets, model, materials, calibration, self.scene.backend.rasterize)
        free_power = "log_watts" not in self.calibration.given
        found = discover_materials(
            model, materials, views, free_power, self.seed, calibration.flash_lit, self.quality.sampling
        )
        self.bases = palette.adopt(self.surfels, found, self.options)
        self.calibration.scale_light(found.power)

    def _settle(self) -> None:
        palette.centre_detail(self.surfels, self.bases, self.options)
        glinting = facing_a_camera(self.surfels, [target.camera for target in self.targets], self.options.glint_angle)
        palette.merge_twins(self.surfels, self.bases, glinting, self.options)
        settle_patterns(self.surfels, self.bases, self.memory["neighbours"], self._errors_and_weights, self.options)

    def _errors_and_weights(self) -> Iterator[tuple[Tensor, Tensor]]:
        for target in self.targets[:: len(self.targets) // self.options.pattern_views + 1]:
            render = self.predict(target, self.calibration.lighting(target)).clamp(max=1)
            yield (render - target.color).square().mean(0), self._draw(target, self.surfels["weights"]).features

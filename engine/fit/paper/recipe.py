"""The paper's fit. Step numbers are those of a 20,000-step run, and scale with the run's length."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...formats.settings import Preset
from ...geometry.rotations import surfel_axes
from ...model.calibration import Lighting
from ...model.model import Bases, Model
from ...model.targets import Target
from ...raster.interface import Raster, SurfelShapes
from ..calibration import CalibrationFit
from ..loop import SCREEN_GRADIENTS
from ..parameters import Parameters
from ..surfels import new_surfels, shapes_of, snapshot
from ..working_scene import WorkingScene
from .basis_control import basis_to_remove, initial_bases, pair_to_merge
from .losses import compare_with_photo, entropy, normal_error, picture_errors, surfel_radiance
from .options import PAPER, PaperOptions


class PaperRecipe:
    revision, batch, reduction, has_materials = 1, 1, 1, True

    def __init__(self, scene: WorkingScene, quality: Preset, seed: int, options: PaperOptions = PAPER) -> None:
        self.scene, self.quality, self.seed, self.options = scene, quality, seed, options
        self.targets = scene.targets(1)
        self.calibration = CalibrationFit(scene, self.targets)
        if "room" in self.calibration.parameters:
            self.calibration.parameters["room"].data.zero_()  # the paper's room is dark
        self.bases = Parameters(logits=initial_bases(self.targets, seed, self.options).logit().to(scene.device))
        random = np.random.default_rng(seed)
        points = scene.sparse_points()[0]
        if len(points) < 100 and scene.silhouettes:
            cells = np.argwhere(scene.silhouettes.field(*scene.box, options.start_spacing) < 0.01)
            cells = random.permutation(cells)[: quality.surfels // 3]
            points = scene.box[0] + options.start_spacing * (cells + random.uniform(-0.5, 0.5, cells.shape))
        directions = random.normal(size=points.shape)
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        self.surfels = new_surfels(points, directions, options.start_opacity, scene.device)
        self.surfels["weight_logits"] = torch.zeros(len(points), len(self.bases), device=scene.device)
        self.ring = 1.1 * scene.distance
        self._begin_pass()

    def resume(self, step: int) -> None:
        """Nothing is derived from the state."""

    def prepare(self, step: int) -> None:
        at = self._paper_step(step)
        if step and at // self.options.interval > self._paper_step(step - 1) // self.options.interval:
            if at <= self.options.density_until:
                self._control_density(np.random.default_rng([self.seed, step]))
            if at >= self.options.basis_control_from:
                self._control_bases()
            self._begin_pass()

    def loss(self, step: int, target: Target) -> Tensor:
        at, camera, frame = self._paper_step(step), target.camera, self.scene.capture.views[target.index].camera
        with_weights, geometric = at >= self.options.image_entropy_from, at >= self.options.geometry_from
        weights, lighting = self._weights(), self.calibration.lighting(target)
        screen = self._screen_gradient = weights.new_zeros(len(self.surfels), 2)
        self._half_frame = weights.new_tensor([frame.width / 2, frame.height / 2])
        raster = self._draw(target, lighting, weights, with_weights, extras=geometric, screen_gradient=screen)

        loss, mask = picture_errors(raster, target, lighting, at >= self.options.specular_from, self.options)
        loss = loss + self.options.mask_weight * mask
        if raster.distortion is not None:
            loss = loss + self.options.normal_weight * normal_error(raster, camera)
            loss = loss + self.options.distortion_weight * raster.distortion.sum()
        loss = loss / (frame.width * frame.height)
        if at >= self.options.surfel_entropy_from:
            loss = loss + self.options.surfel_entropy_weight * entropy(weights[None])[0][0] / len(self.surfels)
        if with_weights:
            covered = raster.alpha.detach().sum().clamp(min=1)
            loss = loss + self.options.image_entropy_weight * entropy(raster.features[None, 4:])[0][0] / covered
        return loss

    def update(self, steps: range) -> None:
        at = self._paper_step(steps[0])
        gradient = (self._screen_gradient * self._half_frame).norm(dim=1).nan_to_num(0, 0)
        self.memory[SCREEN_GRADIENTS] += torch.stack([gradient, gradient > 0], 1)
        position_rate = self.options.position_rate * self.ring * 0.01 ** (at / 30_000)
        self.surfels.step(self.options.rates | {"means": position_rate})
        self.bases.step({"logits": self.options.basis_rate})
        self.calibration.step(0.1 ** (at / self.options.full_run))

    def cut_short(self, step: int) -> None:
        """Every step leaves a whole model."""

    def trace(self, targets: list[Target]) -> None:
        """The paper knows neither shadows nor bounce light."""

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        raster = self._draw(target, lighting, self._weights(), False)
        return compare_with_photo(raster, target, lighting)[0]

    @torch.no_grad()
    def model(self) -> Model:
        values, shapes = self._basis_values(), snapshot(self.surfels, SurfelShapes)
        bases = Bases(values[:, :3], values[:, 3], values[:, 4], "paper")
        return Model(
            shapes,
            self._weights().T.contiguous(),
            torch.ones_like(shapes.means),
            bases,
            self.calibration.snapshot().flash,
        )

    def _begin_pass(self) -> None:
        self.memory = {SCREEN_GRADIENTS: torch.zeros(len(self.surfels), 2, device=self.scene.device)}  # sum and count

    def _paper_step(self, step: int) -> int:
        return step * self.options.full_run // self.quality.steps

    def _weights(self) -> Tensor:
        """[K, N]."""
        return (self.surfels["weight_logits"].T / self.options.temperature).contiguous().softmax(0)

    def _basis_values(self) -> Tensor:
        """[K, 5] colour, σ and metallic."""
        return self.bases["logits"].sigmoid()

    def _draw(self, target: Target, lighting: Lighting, weights: Tensor, with_weights: bool, **how: Any) -> Raster:
        shapes = shapes_of(self.surfels)
        features = surfel_radiance(shapes, weights, self._basis_values(), target.camera, lighting)
        features = (torch.cat([features, weights]) if with_weights else features).T.contiguous()
        return self.scene.backend.rasterize(shapes, features, target.camera, **how)

    @torch.no_grad()
    def _control_density(self, random: np.random.Generator) -> None:
        """Clone small surfels with a large screen gradient, split large ones, and prune the faint."""
        total, count = self.memory[SCREEN_GRADIENTS].T
        surfels, gradient = self.surfels, total / count.clamp(min=1)
        kept = torch.nonzero(surfels["opacity_logits"].sigmoid() >= self.options.prune_below)[:, 0]
        if not len(kept):
            return
        room = min(max(self.quality.surfels - len(kept), 0), int((gradient[kept] > self.options.densify_above).sum()))
        grown = gradient[kept].topk(room).indices
        surfels.keep(torch.cat([kept, kept[grown]]))
        twins = torch.cat([grown, len(kept) + torch.arange(room, device=kept.device)])
        large = twins[surfels["log_scales"][twins].amax(1).exp() > self.options.split_above * self.ring]
        offsets = gradient.new_tensor(random.normal(size=(len(large), 2))) * surfels["log_scales"][large].exp()
        surfels["means"][large] += (offsets[..., None] * surfel_axes(surfels["quats"][large])[:, :2]).sum(1)
        surfels["log_scales"][large] -= math.log(self.options.split_shrink)

    @torch.no_grad()
    def _control_bases(self) -> None:
        if pair := pair_to_merge(self._basis_values(), self.surfels["means"].detach(), self._weights(), self.options):
            logits, temperature = self.surfels["weight_logits"], self.options.temperature
            # Weights add after the softmax, so logits combine by log-sum-exp.
            logits[:, pair[0]] = (logits[:, list(pair)] / temperature).logsumexp(1) * temperature
            self._remove_basis(pair[1])
        shapes, weights = shapes_of(self.surfels), self._weights().T.contiguous()
        images = (self.scene.backend.rasterize(shapes, weights, target.camera).features for target in self.targets)
        unseen = basis_to_remove(images, self.options)
        if unseen is not None:
            self._remove_basis(unseen)

    def _remove_basis(self, basis: int) -> None:
        others = torch.tensor([index for index in range(len(self.bases)) if index != basis], device=self.scene.device)
        self.bases.keep(others)
        self.surfels.keep(others, ("weight_logits",), axis=1)

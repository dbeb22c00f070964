"""The paper's fit. Step numbers are those of a 20,000-step run, and scale with the run's length."""

from __future__ import annotations

import math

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
from ..parameters import Parameters
from ..surfels import new_surfels, shapes_of, snapshot
from ..working_scene import WorkingScene
from .basis_control import basis_to_remove, initial_bases, pair_to_merge
from .losses import compare_with_photo, entropy, normal_error, picture_errors, surfel_radiance

FULL_RUN = 20_000
INTERVAL, DENSITY_UNTIL, BASIS_CONTROL_FROM = 500, 15_000, 6_000
SPECULAR_FROM, GEOMETRY_FROM, SURFEL_ENTROPY_FROM, IMAGE_ENTROPY_FROM = 1_000, 5_000, 5_000, 9_000
TEMPERATURE = 0.0125
MASK, NORMAL, SURFEL_ENTROPY, IMAGE_ENTROPY = 1.0, 0.1, 0.1, 0.01
DISTORTION = 0.1  # per radius of the subject; the authors' 1000 applies to another measure of depth
RATES = {"opacity_logits": 0.05, "log_scales": 0.005, "quats": 0.001, "weight_logits": 0.0005}
GROW_ABOVE, CULL_BELOW = 1e-4, 0.025


class PaperRecipe:
    revision, reduction, has_materials = 1, 1, True

    def __init__(self, scene: WorkingScene, quality: Preset, seed: int) -> None:
        self.scene, self.quality, self.seed = scene, quality, seed
        self.targets = scene.targets(1)
        self.calibration = CalibrationFit(scene, self.targets)
        if "room" in self.calibration.parameters:
            self.calibration.parameters["room"].data.zero_()  # the paper's room is dark
        self.bases = Parameters(logits=initial_bases(self.targets, seed).logit().to(scene.device))
        random = np.random.default_rng(seed)
        points = scene.sparse_points()[0]
        if len(points) < 100 and scene.silhouettes:
            cells = np.argwhere(scene.silhouettes.field(*scene.box, 0.025) < 0.01)
            cells = random.permutation(cells)[: quality.surfels // 3]
            points = scene.box[0] + 0.025 * (cells + random.uniform(-0.5, 0.5, cells.shape))
        directions = random.normal(size=points.shape)
        self.surfels = new_surfels(points, directions / np.linalg.norm(directions, axis=1)[:, None], 0.1, scene.device)
        self.surfels["weight_logits"] = torch.zeros(len(points), len(self.bases), device=scene.device)
        self.ring = 1.1 * scene.distance
        self._begin_round()

    def resume(self, step: int) -> None:
        """Nothing is derived from the state."""

    def prepare(self, step: int) -> None:
        at = self._paper_step(step)
        if step and at // INTERVAL > self._paper_step(step - 1) // INTERVAL:
            if at <= DENSITY_UNTIL:
                self._control_density(np.random.default_rng([self.seed, step]))
            if at >= BASIS_CONTROL_FROM:
                self._control_bases()
            self._begin_round()

    def loss(self, step: int, target: Target) -> Tensor:
        at, camera, frame = self._paper_step(step), target.camera, self.scene.capture.views[target.index].camera
        with_weights, geometric = at >= IMAGE_ENTROPY_FROM, at >= GEOMETRY_FROM
        weights, lighting = self._weights(), self.calibration.lighting(target)
        self._screen_gradient = weights.new_zeros(len(self.surfels), 2)
        self._half_frame = weights.new_tensor([frame.width / 2, frame.height / 2])
        raster = self._draw(target, lighting, weights, with_weights, geometric, self._screen_gradient)

        loss, mask = picture_errors(raster, target, lighting, at >= SPECULAR_FROM)
        loss = loss + MASK * mask
        if raster.distortion is not None:
            loss = loss + NORMAL * normal_error(raster, camera) + DISTORTION * raster.distortion.sum()
        loss = loss / (frame.width * frame.height)
        if at >= SURFEL_ENTROPY_FROM:
            loss = loss + SURFEL_ENTROPY * entropy(weights[None])[0][0] / len(self.surfels)
        if with_weights:
            loss = loss + IMAGE_ENTROPY * entropy(raster.features[None, 4:])[0][0] / raster.alpha.detach().sum().clamp(
                min=1
            )
        return loss

    def update(self, step: int) -> None:
        at = self._paper_step(step)
        pull = (self._screen_gradient * self._half_frame).norm(dim=1).nan_to_num(0, 0)
        self.memory["pull"] += torch.stack([pull, pull > 0], 1)
        self.surfels.step(RATES | {"means": 1.6e-4 * self.ring * 0.01 ** (at / 30_000)})
        self.bases.step({"logits": 0.005})
        self.calibration.step(0.1 ** (at / FULL_RUN))

    def cut_short(self, step: int) -> None:
        """Every step leaves a whole model."""

    def trace(self, targets: list[Target]) -> None:
        """The paper knows neither shadows nor bounce light."""

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        raster = self._draw(target, lighting, self._weights(), False, False, None)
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

    def _begin_round(self) -> None:
        self.memory = {"pull": torch.zeros(len(self.surfels), 2, device=self.scene.device)}  # sum and count

    def _paper_step(self, step: int) -> int:
        return step * FULL_RUN // self.quality.steps

    def _weights(self) -> Tensor:
        """[K, N]."""
        return (self.surfels["weight_logits"].T / TEMPERATURE).contiguous().softmax(0)

    def _basis_values(self) -> Tensor:
        """[K, 5]. σ stays above 0.01, below which no pixel could resolve the lobe."""
        values = self.bases["logits"].sigmoid()
        return torch.cat([values[:, :3], values[:, 3:4].clamp(min=0.01), values[:, 4:]], 1)

    def _draw(
        self, target: Target, lighting: Lighting, weights: Tensor, with_weights: bool, extras: bool, pull: Tensor | None
    ) -> Raster:
        shapes = shapes_of(self.surfels)
        features = surfel_radiance(shapes, weights, self._basis_values(), target.camera, lighting)
        features = (torch.cat([features, weights]) if with_weights else features).T.contiguous()
        return self.scene.backend.rasterize(shapes, features, target.camera, extras=extras, screen_gradient=pull)

    @torch.no_grad()
    def _control_density(self, random: np.random.Generator) -> None:
        """Clone small surfels that are pulled at, split large ones, and cull the faint."""
        surfels, pull = self.surfels, self.memory["pull"][:, 0] / self.memory["pull"][:, 1].clamp(min=1)
        kept = torch.nonzero(surfels["opacity_logits"].sigmoid() >= CULL_BELOW)[:, 0]
        if not len(kept):
            return
        room = min(max(self.quality.surfels - len(kept), 0), int((pull[kept] > GROW_ABOVE).sum()))
        grown = pull[kept].topk(room).indices
        surfels.keep(torch.cat([kept, kept[grown]]))
        twins = torch.cat([grown, len(kept) + torch.arange(room, device=kept.device)])
        large = twins[surfels["log_scales"][twins].amax(1).exp() > 0.01 * self.ring]
        offsets = pull.new_tensor(random.normal(size=(len(large), 2))) * surfels["log_scales"][large].exp()
        surfels["means"][large] += (offsets[..., None] * surfel_axes(surfels["quats"][large])[:, :2]).sum(1)
        surfels["log_scales"][large] -= math.log(1.6)

    @torch.no_grad()
    def _control_bases(self) -> None:
        if pair := pair_to_merge(self._basis_values(), self.surfels["means"].detach(), self._weights()):
            logits = self.surfels["weight_logits"]
            # Weights add after the softmax, so logits combine by log-sum-exp.
            logits[:, pair[0]] = (logits[:, list(pair)] / TEMPERATURE).logsumexp(1) * TEMPERATURE
            self._drop_basis(pair[1])
        shapes, weights = shapes_of(self.surfels), self._weights().T.contiguous()
        unseen = basis_to_remove(self.scene.backend.rasterize(shapes, weights, t.camera).features for t in self.targets)
        if unseen is not None:
            self._drop_basis(unseen)

    def _drop_basis(self, basis: int) -> None:
        others = torch.tensor([index for index in range(len(self.bases)) if index != basis], device=self.scene.device)
        self.bases.keep(others)
        self.surfels.keep(others, ("weight_logits",), axis=1)

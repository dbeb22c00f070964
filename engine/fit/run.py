"""A whole fit: from a capture to a model, with what the mesher and the report need besides."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..capture.views import Capture, Ground, View
from ..formats.settings import Settings
from ..formats.srgb import srgb_to_linear
from ..geometry.camera import Camera
from ..model.calibrated_view import CalibratedView
from ..model.model import Model
from ..model.surface import see_surface
from ..raster.select import Backend
from .allocator import keep_freed_memory
from .checkpoint import Checkpoint
from .holdout import holdout_psnr
from .indirect_light import calibrated_view
from .loop import Diverged, Recipe, train
from .paper.recipe import PaperRecipe
from .recipe import StagedRecipe
from .working_scene import WorkingScene

log = logging.getLogger(__name__)

COMPARISONS = 3
ATTEMPTS = 3


@dataclass(eq=False)
class Comparison:
    name: str
    camera: Camera
    photo: Tensor  # [3, H, W] linear
    render: Tensor  # [3, H, W] linear, with the photo's exposure


@dataclass(eq=False)
class Fitted:
    """In the working frame: its point p lies at p · unit + origin in the capture's own."""

    model: Model
    origin: np.ndarray  # [3]
    unit: float
    calibrated: list[CalibratedView]
    ground: Ground | None
    holdout_psnr_object: float | None
    comparisons: list[Comparison]
    warnings: list[str]
    done: float = 1.0  # share of the steps
    seconds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Oversight:
    """How a fit is kept, followed and ended from outside."""

    checkpoint: Path
    resume: bool = False
    after_step: Callable[[float, Recipe], None] = lambda done, recipe: None  # gets the share of the steps
    has_had_enough: Callable[[], bool] = lambda: False


def fit(capture: Capture, held_out: list[View], settings: Settings, backend: Backend, oversight: Oversight) -> Fitted:
    keep_freed_memory()
    started = time.monotonic()
    scene = WorkingScene.of(capture, backend)
    recipe = (PaperRecipe if settings.preset == "paper" else StagedRecipe)(scene, settings.quality, settings.seed)
    checkpoint = Checkpoint(oversight.checkpoint, recipe)
    if oversight.resume:
        checkpoint.read()
    set_up = time.monotonic()
    try:
        warnings = _train_past_failures(checkpoint, settings.seed, oversight)
    finally:
        checkpoint.write()
    if checkpoint.step < recipe.quality.steps:
        recipe.cut_short(checkpoint.step)
    trained = time.monotonic()
    fitted = conclude(recipe, held_out)
    fitted.warnings += warnings
    fitted.done = checkpoint.step / recipe.quality.steps
    fitted.seconds = {"start": set_up - started, "steps": trained - set_up, "evaluation": time.monotonic() - trained}
    return fitted


def _train_past_failures(checkpoint: Checkpoint, seed: int, oversight: Oversight) -> list[str]:
    """Leaves the recipe and the checkpoint's copy at the same step. Returns warnings."""
    recipe = checkpoint.recipe
    for attempt in range(ATTEMPTS):
        steps_done = checkpoint.step
        try:
            for steps_done in train(recipe, seed + attempt, checkpoint.step):  # another order of photos each time
                checkpoint.keep_up(steps_done)
                oversight.after_step(steps_done / recipe.quality.steps, recipe)
                if oversight.has_had_enough():
                    break
        except Diverged:
            log.warning("Numbers that are not finite after step %d; going back to %d", steps_done, checkpoint.step)
            checkpoint.roll_back()
        else:
            checkpoint.copy(steps_done)
            return []
    return [
        f"The fit broke down at {checkpoint.step / recipe.quality.steps:.0%}, with numbers that are not finite, so "
        "this result shows it as it was then. Try another --seed, and look for photos with a wrong pose."
    ]


def conclude(recipe: Recipe, held_out: list[View]) -> Fitted:
    scene, model = recipe.scene, recipe.model()
    held_out = [replace(view, camera=view.camera.in_frame(scene.origin, scene.unit)) for view in held_out]
    psnr = holdout_psnr(recipe, held_out) if held_out else None
    calibrated, comparisons = [], []
    shown = np.linspace(0, len(recipe.targets), COMPARISONS, endpoint=False).astype(int)
    with torch.no_grad():
        materials = model.materials()
        for target in recipe.targets:
            lighting = recipe.calibration.lighting(target)
            surface = see_surface(model.shapes, materials, target.camera, scene.backend.rasterize)
            calibrated.append(calibrated_view(target, surface, lighting, scene.capture.rendered))
            if target.index in shown:
                photo, render = srgb_to_linear(target.color), srgb_to_linear(recipe.predict(target, lighting))
                comparisons.append(Comparison(scene.capture.views[target.index].name, target.camera, photo, render))
    warnings = recipe.calibration.warnings()
    return Fitted(model, scene.origin, scene.unit, calibrated, scene.capture.ground, psnr, comparisons, warnings)

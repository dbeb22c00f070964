"""A whole fit: from a capture to a model, with what the mesher and the report need besides."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..camera import Camera
from ..model.evidence import Evidence
from ..model.model import Model
from ..model.surface import see_surface
from ..raster.select import Backend
from ..settings import Settings
from ..views import Capture, Ground, View
from .allocator import keep_freed_memory
from .holdout import holdout_psnr
from .loop import Checkpoint, Recipe, train
from .paper.recipe import PaperRecipe
from .recipe import StagedRecipe
from .relight import evidence_of
from .stage import Stage
from .targets import decode

COMPARISONS = 3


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
    evidence: list[Evidence]
    ground: Ground | None
    holdout_psnr_object: float | None
    comparisons: list[Comparison]
    warnings: list[str]
    seconds: dict[str, float]


def fit(
    capture: Capture,
    held_out: list[View],
    settings: Settings,
    backend: Backend,
    checkpoint: Path,
    resume: bool,
    progress: Callable[[float], None],
) -> Fitted:
    keep_freed_memory()
    started = time.monotonic()
    stage = Stage.of(capture, backend)
    recipe = (PaperRecipe if settings.preset == "paper" else StagedRecipe)(stage, settings.quality, settings.seed)
    saved = Checkpoint(checkpoint, recipe)

    def after_step(steps_done: int) -> None:
        saved.save(steps_done)
        progress(steps_done / recipe.quality.steps)

    set_up = time.monotonic()
    train(recipe, settings.seed, saved.restore() if resume else 0, after_step)
    trained = time.monotonic()
    fitted = conclude(recipe, held_out)
    fitted.seconds = {"start": set_up - started, "steps": trained - set_up, "evaluation": time.monotonic() - trained}
    return fitted


def conclude(recipe: Recipe, held_out: list[View]) -> Fitted:
    stage, model = recipe.stage, recipe.model()
    held_out = [replace(view, camera=view.camera.in_frame(stage.origin, stage.unit)) for view in held_out]
    psnr = holdout_psnr(recipe, held_out) if held_out else None
    evidence, comparisons = [], []
    shown = np.linspace(0, len(recipe.targets), COMPARISONS, endpoint=False).astype(int)
    with torch.no_grad():
        materials = model.materials()
        for target in recipe.targets:
            lighting = recipe.calibration.lighting(target)
            surface = see_surface(model.discs, materials, target.camera, stage.backend.rasterize)
            evidence.append(evidence_of(target, surface, lighting, stage.capture.rendered))
            if target.index in shown:
                photo, render = decode(target.color), decode(recipe.predict(target, lighting))
                comparisons.append(Comparison(stage.capture.views[target.index].name, target.camera, photo, render))
    warnings = recipe.calibration.warnings()
    return Fitted(model, stage.origin, stage.unit, evidence, stage.capture.ground, psnr, comparisons, warnings, {})

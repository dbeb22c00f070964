"""A whole fit: from a capture in the working frame to a `Fitted`."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from ..capture.views import View
from ..formats.settings import Settings
from ..model.fitted import Fitted
from ..model.indirect_light import LIT_COLUMNS
from .checkpoint import Checkpoint
from .holdout import holdout_psnr
from .loop import Diverged, Recipe, train
from .options import FIT, FitOptions
from .paper.options import PAPER, PaperOptions
from .paper.recipe import PaperRecipe
from .recipe import StagedRecipe
from .working_scene import WorkingScene

log = logging.getLogger(__name__)

ATTEMPTS = 3
RESTARTED = (
    "This job was begun by a version of Flash Scan that fits differently. Its poses and masks were kept, and the fit "
    "was done again."
)


@dataclass(frozen=True)
class FitHooks:
    """How a fit is steered, kept, followed and ended from outside."""

    checkpoint: Path
    resume: bool = False
    after_step: Callable[[float, Recipe], None] = lambda done, recipe: None  # gets the share of the steps
    has_had_enough: Callable[[], bool] = lambda: False
    options: FitOptions | PaperOptions | None = None  # in place of the preset's recipe, for an ablation


def fit(scene: WorkingScene, held_out: list[View], settings: Settings, hooks: FitHooks) -> Fitted:
    """The `held_out` views, in the capture's own frame, are only scored."""
    started = time.monotonic()
    options = hooks.options or (PAPER if settings.preset == "paper" else FIT)
    kind: Callable[..., Recipe] = PaperRecipe if isinstance(options, PaperOptions) else StagedRecipe
    recipe = kind(scene, settings.quality, settings.seed, options)
    checkpoint = Checkpoint(hooks.checkpoint, recipe)
    if hooks.resume:
        checkpoint.read()
    set_up = time.monotonic()
    try:
        warnings = _train_past_failures(checkpoint, settings.seed, hooks)
    finally:
        checkpoint.write()
    warnings += checkpoint.warnings
    if checkpoint.step < recipe.quality.steps:
        recipe.cut_short(checkpoint.step)
    trained = time.monotonic()
    held_out = [replace(view, camera=view.camera.in_frame(scene.origin, scene.unit)) for view in held_out]
    return Fitted(
        recipe.model(),
        recipe.calibration.snapshot(),
        scene.origin,
        scene.unit,
        scene.outline,
        recipe.reduction,
        lit=recipe.memory.get("lit", torch.zeros(0, sum(LIT_COLUMNS))),
        seed=settings.seed,
        done=checkpoint.step / recipe.quality.steps,
        warnings=recipe.calibration.warnings() + warnings + ([RESTARTED] if checkpoint.restarted else []),
        holdout_psnr_object=holdout_psnr(recipe, held_out) if held_out else None,
        traced_light=[target.light for target in recipe.targets],
        seconds={"start": set_up - started, "steps": trained - set_up, "evaluation": time.monotonic() - trained},
    )


def _train_past_failures(checkpoint: Checkpoint, seed: int, hooks: FitHooks) -> list[str]:
    """Leaves the recipe and the checkpoint's copy at the same step. Returns warnings."""
    recipe = checkpoint.recipe
    for attempt in range(ATTEMPTS):
        steps_done = checkpoint.step
        try:
            for steps_done in train(recipe, seed + attempt, checkpoint.step):  # another order of photos each time
                checkpoint.keep_up(steps_done)
                hooks.after_step(steps_done / recipe.quality.steps, recipe)
                if hooks.has_had_enough():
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

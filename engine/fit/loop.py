"""The training loop, the same for every recipe, and its checkpoint."""

from __future__ import annotations

import io
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..files import replace_files
from ..model.model import Model
from ..settings import Preset
from .calibration import Calibration, Lighting
from .parameters import Parameters
from .stage import Stage
from .targets import Target

CHECKPOINT_VERSION = 1
CHECKPOINT_SECONDS = 20.0


class Recipe(Protocol):
    """One way to fit. All that it has learnt lies in `surfels`, `bases` and `calibration`."""

    stage: Stage
    quality: Preset
    targets: list[Target]
    surfels: Parameters
    bases: Parameters
    calibration: Calibration

    def prepare(self, step: int, fresh: bool) -> None:
        """Whatever the schedule has due before `step`. `fresh` marks the first step of this process."""

    def loss(self, step: int, target: Target) -> Tensor: ...

    def update(self, step: int) -> None: ...

    def trace(self, targets: list[Target]) -> None:
        """Store the present model's shadows and bounce light in `targets`."""

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        """The render [3, H, W] in display values."""

    def model(self) -> Model: ...


def train(recipe: Recipe, seed: int, start: int, after_step: Callable[[int], None]) -> None:
    views = len(recipe.stage.capture.views)
    if start == recipe.quality.steps:
        recipe.prepare(start, fresh=True)  # whoever reads the finished fit needs its targets
    for step in range(start, recipe.quality.steps):
        recipe.prepare(step, fresh=step == start)
        order = np.random.default_rng([seed, step // views]).permutation(views)  # each round shows every photo once
        recipe.loss(step, recipe.targets[order[step % views]]).backward()
        recipe.update(step)
        after_step(step + 1)


class Checkpoint:
    def __init__(self, path: Path, recipe: Recipe) -> None:
        self.path, self.recipe, self._saved_at = path, recipe, time.monotonic()
        self._views = np.array([view.name for view in recipe.stage.capture.views])

    def save(self, steps_done: int) -> None:
        """Does nothing if the last save is recent, unless the fit has ended."""
        recipe = self.recipe
        if time.monotonic() - self._saved_at < CHECKPOINT_SECONDS and steps_done < recipe.quality.steps:
            return
        groups = {"surfels": recipe.surfels, "bases": recipe.bases, "calibration": recipe.calibration.parameters}
        arrays = {f"{g}/{name}": x.cpu().numpy() for g, group in groups.items() for name, x in group.state().items()}
        buffer = io.BytesIO()
        frame = np.r_[recipe.stage.origin, recipe.stage.unit]
        np.savez(buffer, version=CHECKPOINT_VERSION, step=steps_done, views=self._views, frame=frame, **arrays)  # type: ignore[arg-type]
        replace_files(self.path.parent, {self.path.name: buffer.getvalue()})
        self._saved_at = time.monotonic()

    def restore(self) -> int:
        """Put the saved state into the recipe and return the next step; 0 if nothing was saved."""
        if not self.path.exists():
            return 0
        recipe, afresh = self.recipe, "Delete this file to start the fit again."
        try:
            with np.load(self.path, allow_pickle=False) as file:
                saved = dict(file)
            version, step, views, frame = (saved[key] for key in ("version", "step", "views", "frame"))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(self.path, f"the checkpoint is damaged ({error})", afresh) from error
        if version > CHECKPOINT_VERSION:
            raise InputError(self.path, "a newer Flash Scan wrote this checkpoint", "Update Flash Scan.")
        moved = np.abs(frame - np.r_[recipe.stage.origin, recipe.stage.unit]).max() > 1e-3 * recipe.stage.unit
        if moved or not np.array_equal(views, self._views):
            raise InputError(self.path, "the photos, poses or masks have changed since this checkpoint", afresh)

        def group(prefix: str) -> Parameters:
            names = [name for name in saved if name.startswith(prefix)]
            device = recipe.stage.device
            return Parameters.from_state({n.removeprefix(prefix): torch.from_numpy(saved[n]).to(device) for n in names})

        recipe.surfels, recipe.bases = group("surfels/"), group("bases/")
        recipe.calibration.parameters = group("calibration/")
        return int(step)

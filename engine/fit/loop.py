"""The training loop, the same for every recipe."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ..formats.settings import Preset
from ..model.calibration import Lighting
from ..model.model import Model
from ..model.targets import Target
from .calibration import CalibrationFit
from .parameters import Parameters
from .working_scene import WorkingScene

SCREEN_GRADIENTS = "pull"  # the key in `memory` of each surfel's screen gradient, summed since the last densification


class Diverged(Exception):
    """The fit holds numbers that are not finite."""


class Recipe(Protocol):
    """One way to fit. Between two steps its whole state lies in `surfels`, `bases`, `calibration` and `memory`."""

    revision: int  # rises with every change that an earlier checkpoint cannot be carried through
    scene: WorkingScene
    quality: Preset
    reduction: int  # of the photos in `targets`
    targets: list[Target]
    surfels: Parameters
    bases: Parameters
    calibration: CalibrationFit
    memory: dict[str, Tensor]  # what the schedule carries from one step to a later one

    @property
    def has_materials(self) -> bool:
        """Whether the bases mean anything yet."""

    def resume(self, step: int) -> None:
        """Rebuild what follows from the state, once that has been put back to where it was before `step`."""

    def prepare(self, step: int) -> None:
        """Whatever the schedule has due before `step`."""

    def loss(self, step: int, target: Target) -> Tensor: ...

    def update(self, step: int) -> None: ...

    def cut_short(self, step: int) -> None:
        """Catch up on what a result cannot do without, when the fit ends before `step`."""

    def trace(self, targets: list[Target]) -> None:
        """Store the present model's shadows and bounce light in `targets`."""

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        """The render [3, H, W] in display values."""

    def model(self) -> Model: ...


def train(recipe: Recipe, seed: int, start: int = 0) -> Iterator[int]:
    """Yields the number of steps done after each."""
    views, useless_steps = len(recipe.targets), 0
    for step in range(start, recipe.quality.steps):
        recipe.prepare(step)
        order = np.random.default_rng([seed, step // views]).permutation(views)  # each pass shows every photo once
        loss = recipe.loss(step, recipe.targets[order[step % views]])
        loss.backward()
        recipe.update(step)
        sums = [value.data.sum() for group in parameter_groups(recipe).values() for value in group.values.values()]
        # In one piece, since each look at a card's numbers waits for it.
        loss_is_finite, *finite = map(math.isfinite, torch.stack([loss.detach(), *sums]).tolist())
        # Adam ignores gradients that are not finite, so a single bad photo does no harm.
        useless_steps = 0 if loss_is_finite else useless_steps + 1
        if useless_steps >= views or not all(finite):
            raise Diverged
        yield step + 1


def parameter_groups(recipe: Recipe) -> dict[str, Parameters]:
    return {"surfels": recipe.surfels, "bases": recipe.bases, "calibration": recipe.calibration.parameters}

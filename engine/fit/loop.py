"""The training loop, the same for every recipe."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ..formats.settings import Preset
from ..jit.side_by_side import side_by_side
from ..model.calibration import Lighting
from ..model.model import Model
from ..model.targets import Target
from .calibration import CalibrationFit
from .parameters import Parameters
from .working_scene import WorkingScene

SCREEN_GRADIENTS = "pull"  # the key in `memory` of each surfel's screen gradient, summed since the last densification
_AT_ONCE = 2  # steps of a batch; a third of each is Python, so more would wait for its lock


class Diverged(Exception):
    """The fit holds numbers that are not finite."""


class Recipe(Protocol):
    """One way to fit. Between two steps its whole state lies in `surfels`, `bases`, `calibration` and `memory`."""

    revision: int  # rises with every change that an earlier checkpoint cannot be carried through
    batch: int  # steps whose photos are compared with the same model, so that they can be at once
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

    def loss(self, step: int, target: Target) -> Tensor:
        """May be called for all steps of a batch at once, from several threads."""

    def update(self, steps: range) -> None:
        """Follow the gradients of one batch."""

    def cut_short(self, step: int) -> None:
        """Catch up on what a result cannot do without, when the fit ends before `step`."""

    def trace(self, targets: list[Target]) -> None:
        """Store the present model's shadows and bounce light in `targets`."""

    def predict(self, target: Target, lighting: Lighting) -> Tensor:
        """The render [3, H, W] in display values."""

    def model(self) -> Model: ...


def train(recipe: Recipe, seed: int, start: int = 0) -> Iterator[int]:
    """Yields the number of steps done after each batch."""
    views, useless_steps = len(recipe.targets), 0

    def target_of(step: int) -> Target:
        return recipe.targets[_photo_order(seed, step // views, views)[step % views]]

    def compare(step: int) -> tuple[Tensor, Sequence[Tensor | None]]:
        loss = recipe.loss(step, target_of(step))
        return loss.detach(), torch.autograd.grad(loss, _fitted_tensors(recipe), allow_unused=True)

    with side_by_side(min(recipe.batch, _AT_ONCE), recipe.scene.device) as each:
        for steps in _batches(start, recipe.quality.steps, recipe.batch):
            for step in steps:
                recipe.prepare(step)
            # With the largest first, the threads finish together.
            queue = sorted(steps, key=lambda step: -target_of(step).photo.numel())
            found = dict(zip(queue, each(compare, queue), strict=True))
            losses, gradients = zip(*(found[step] for step in steps), strict=True)
            for own in map(iter, gradients):
                for group in parameter_groups(recipe).values():
                    group.take_gradients(own)
            recipe.update(steps)
            # In one piece, since each look at a card's numbers waits for it.
            sums = [value.data.sum() for value in _fitted_tensors(recipe)]
            finite = [math.isfinite(number) for number in torch.stack([*losses, *sums]).tolist()]
            # Adam ignores gradients that are not finite, so a single bad photo does no harm.
            useless_steps = 0 if any(finite[: len(steps)]) else useless_steps + len(steps)
            if useless_steps >= views or not all(finite[len(steps) :]):
                raise Diverged
            yield steps.stop


@lru_cache(2)
def _photo_order(seed: int, turn: int, count: int) -> np.ndarray:
    """Each pass shows every photo once."""
    return np.random.default_rng([seed, turn]).permutation(count)


def _batches(start: int, stop: int, size: int) -> Iterator[range]:
    """They end at multiples of `size` wherever they `start`, so that a resumed fit takes the same ones."""
    while start < stop:
        yield (steps := range(start, min(start - start % size + size, stop)))
        start = steps.stop


def _fitted_tensors(recipe: Recipe) -> list[Tensor]:
    return [value for group in parameter_groups(recipe).values() for value in group.values.values()]


def parameter_groups(recipe: Recipe) -> dict[str, Parameters]:
    return {"surfels": recipe.surfels, "bases": recipe.bases, "calibration": recipe.calibration.parameters}

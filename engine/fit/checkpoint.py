"""A fit's state between two steps: copied often in memory, and written now and then."""

import logging
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..formats.arrays import array_bytes, reading_arrays
from ..formats.errors import InputError
from ..formats.files import replace_files
from .loop import Recipe, parameter_groups
from .parameters import Parameters

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 1
# A step can be interrupted half-way, so what gets written is the latest copy.
COPY_SECONDS, WRITE_SECONDS = 1.0, 20.0

_AFRESH = "Delete this file to start the fit again."
_UNTIL_BASES_ARE_FOUND = {"surfels/own_roughness", "surfels/own_metallic"}


class Checkpoint:
    def __init__(self, path: Path, recipe: Recipe) -> None:
        self.path, self.recipe = path, recipe
        self.restarted = False  # whether the fit began again because the file was of another revision of the recipe
        self.warnings: list[str] = []
        self._views = np.array([view.name for view in recipe.scene.capture.views])
        self._frame = np.r_[recipe.scene.origin, recipe.scene.unit]
        self.copy(0)
        self._written_step, self._written_at = 0, time.monotonic()

    @property
    def step(self) -> int:
        """The number of steps that the copy has behind it."""
        return int(self._copy["step"])

    def keep_up(self, steps_done: int) -> None:
        if time.monotonic() - self._copied_at >= COPY_SECONDS:
            self.copy(steps_done)
            if time.monotonic() - self._written_at >= WRITE_SECONDS:
                self.write()

    def copy(self, steps_done: int) -> None:
        groups = {name: group.state() for name, group in parameter_groups(self.recipe).items()}
        groups["memory"] = {name: value.clone() for name, value in self.recipe.memory.items()}
        arrays = {f"{group}/{name}": x.cpu().numpy() for group, state in groups.items() for name, x in state.items()}
        self._copy, self._copied_at = arrays | {"step": np.array(steps_done, np.int64)}, time.monotonic()

    def write(self) -> None:
        if self.step != self._written_step:
            about = {"views": self._views, "frame": self._frame, "revision": self.recipe.revision}
            arrays = about | {"restarted": self.restarted} | self._copy
            try:
                replace_files(self.path.parent, {self.path.name: array_bytes(arrays, CHECKPOINT_VERSION)})
                self._written_step = self.step
            except OSError as error:  # The fit in memory is worth more than its copy.
                if not self.warnings:
                    cause = f"{self.path.name} could not always be written ({error.strerror})"
                    self.warnings.append(f"{cause}, so an interrupted fit would have lost its progress.")
                    log.warning(self.warnings[0])
        self._written_at = time.monotonic()

    def read(self) -> None:
        """Put the recipe where the file has it, or leave it at its start if the file is of another revision."""
        with reading_arrays(self.path, CHECKPOINT_VERSION, _AFRESH) as saved:
            if int(saved.pop("revision", 1)) != self.recipe.revision:
                self.restarted = True
                return
            self.restarted = bool(saved.pop("restarted", False))
            views, moved = saved.pop("views"), np.abs(saved.pop("frame") - self._frame).max()
            if moved > 1e-3 * self.recipe.scene.unit or not np.array_equal(views, self._views):
                raise InputError(self.path, "the photos, poses or masks have changed since this checkpoint", _AFRESH)
            _check(saved, self._copy)
            if not 0 < saved["step"] <= self.recipe.quality.steps:
                raise ValueError("its step lies outside the fit")
        self._copy = saved
        self._written_step = self.step
        self.roll_back()

    def roll_back(self) -> None:
        """Put the recipe where the copy has it."""
        recipe = self.recipe

        def group(prefix: str) -> dict[str, Tensor]:
            own = {name.removeprefix(prefix): x for name, x in self._copy.items() if name.startswith(prefix)}
            return {name: torch.tensor(x, device=recipe.scene.device) for name, x in own.items()}

        recipe.surfels, recipe.bases = Parameters.from_state(group("surfels/")), Parameters.from_state(group("bases/"))
        recipe.calibration.parameters = Parameters.from_state(group("calibration/"))
        recipe.memory = group("memory/")
        recipe.resume(self.step)


def _check(saved: dict[str, np.ndarray], new: dict[str, np.ndarray]) -> None:
    """The kernels trust their arrays' sizes, so those `saved` must agree with each other and with a `new` fit's."""
    lacking = {name.removesuffix(".steps") for name in new.keys() - saved.keys()}
    if saved.keys() - new.keys() or lacking not in (set(), _UNTIL_BASES_ARE_FOUND):
        raise ValueError("it holds other arrays than this fit")
    surfels = saved["surfels/means"].shape[1]
    bases = saved[min(name for name in new if name.startswith("bases/"))].shape[1]
    for name, array in saved.items():
        group, shape = name.partition("/")[0], list(new[name].shape)
        if shape and group in ("surfels", "bases"):  # stacked with their two moments
            shape[1] = surfels if group == "surfels" else bases
        if name.startswith("surfels/weight") and shape:
            shape[2] = bases
        if shape and group == "memory":
            shape[0] = surfels if shape[0] else len(array)
        if list(array.shape) != shape or array.dtype != new[name].dtype or not (surfels and bases):
            raise ValueError(f"{name} does not fit the rest")
        if not np.isfinite(array[0] if shape and group != "memory" else array).all():
            raise ValueError(f"{name} is not finite")

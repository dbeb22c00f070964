"""Named tensors with their Adam state, and the surgery that adds or drops rows of both."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor

from ..jit.formula import Formula
from ..jit.planes import Planes
from ..jit.program import Numbers
from ..jit.transfers import upload

BETAS = 0.9, 0.999
EPSILON = 1e-15
SMALL = 4096  # values; copying so few costs less than a call of their own

_AdamArguments = tuple[Numbers, tuple[Tensor, ...]]  # of one tensor: what is shared; value, moments and gradients


def _adam(value: Planes, moments: Planes, shared: Planes, *gradients: Planes) -> tuple[Planes, ...]:
    """A step for each of the `gradients`. `shared` has the bounds, then each step's rate and square's scale."""
    (moved,), (mean, square), (low, high, *paces) = value, moments, shared
    for (gradient,), rate, square_scale in zip(gradients, paces[::2], paces[1::2], strict=True):
        slope = gradient.where(gradient.abs() < 1e30, 0.0)  # one bad pixel must not poison a surfel for good
        mean = BETAS[0] * mean + (1 - BETAS[0]) * slope
        mean = mean.where(mean.abs() > 1e-20, 0.0)  # denormals are slow
        square = (BETAS[1] * square + (1 - BETAS[1]) * slope * slope).clamp(min=EPSILON**2)
        moved = moved - rate * mean * (square * square_scale).rsqrt()
    moved = moved.where(moved > low, low)
    return (moved.where(moved < high, high),), (mean, square)


adam = Formula(_adam)


class Parameters:
    """Tensors to be fitted. For `keep` they must all have one row per surfel, or per basis."""

    def __init__(self, **values: Tensor) -> None:
        self.values: dict[str, Tensor] = {}
        self._moments: dict[str, Tensor] = {}  # [2, ...] the mean of the gradient and of its square
        self._steps: dict[str, int] = {}
        self._gradients: dict[str, list[Tensor]] = {}  # each [1, M]
        for name, value in values.items():
            self[name] = value

    def __getitem__(self, name: str) -> Tensor:
        return self.values[name]

    def __setitem__(self, name: str, value: Tensor) -> None:
        """Start `name` afresh, with no momentum."""
        self.values[name] = value.detach().float().contiguous().clone().requires_grad_()
        self._moments[name] = self.values[name].new_zeros(2, *value.shape)
        self._steps[name] = 0

    def __delitem__(self, name: str) -> None:
        del self.values[name], self._moments[name], self._steps[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def take_gradients(self, gradients: Iterator[Tensor | None]) -> None:
        """The next one for each tensor, in order. They wait for `step`."""
        for name in self.values:
            if (gradient := next(gradients)) is not None:
                self._gradients.setdefault(name, []).append(gradient.reshape(1, -1))

    def step(self, rates: Mapping[str, float], bounds: Mapping[str, tuple[float, float]] | None = None) -> None:
        """An Adam step for each waiting gradient of each tensor that has a rate. The other gradients are dropped."""
        waiting, self._gradients, small = self._gradients, {}, defaultdict[int, dict[str, _AdamArguments]](dict)
        for name, gradients in waiting.items():
            if not rates.get(name):
                continue
            shared: Numbers = (bounds or {}).get(name, (-math.inf, math.inf))
            for _ in gradients:
                step = self._steps[name] = self._steps[name] + 1
                shared += rates[name] / (1 - BETAS[0] ** step), 1 / (1 - BETAS[1] ** step)
            value, moments = self.values[name].data.view(1, -1), self._moments[name].view(2, -1)
            if value.numel() <= SMALL:
                small[len(gradients)][name] = shared, (value, moments, *gradients)
            else:
                self._adopt(name, *adam(value, moments, shared, *gradients))
        for tensors in small.values():
            self._step_together(tensors)

    def _step_together(self, tensors: Mapping[str, _AdamArguments]) -> None:
        """End to end, with what each one's elements share repeated into planes."""
        numbers, flats = zip(*tensors.values(), strict=True)
        sizes = [flat[0].numel() for flat in flats]
        value, moments, *gradients = (torch.cat(parts, 1) for parts in zip(*flats, strict=True))
        results = adam(value, moments, upload(np.repeat(np.transpose(numbers), sizes, 1), value.device), *gradients)
        for name, moved, moments in zip(tensors, *(x.split_with_sizes(sizes, 1) for x in results), strict=True):
            self._adopt(name, moved, moments)

    def _adopt(self, name: str, moved: Tensor, moments: Tensor) -> None:
        value = self.values[name]
        value.data, self._moments[name] = moved.view(value.shape), moments.view(2, *value.shape)

    def keep(self, index: Tensor, names: tuple[str, ...] | None = None, axis: int = 0) -> None:
        """Keep the rows (or columns) `index`, which may repeat; copies inherit their momentum."""
        for name in names or tuple(self.values):
            self.values[name] = self.values[name].detach().index_select(axis, index).requires_grad_()
            self._moments[name] = self._moments[name].index_select(axis + 1, index)

    def state(self) -> dict[str, Tensor]:
        state = {}
        for name, value in self.values.items():
            state[name] = torch.cat([value.detach()[None], self._moments[name]])
            state[f"{name}.steps"] = torch.tensor(self._steps[name])
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, Tensor]) -> Parameters:
        parameters = cls(**{name: stacked[0] for name, stacked in state.items() if not name.endswith(".steps")})
        for name in parameters.values:
            parameters._moments[name] = state[name][1:].clone(memory_format=torch.contiguous_format)
            parameters._steps[name] = int(state[f"{name}.steps"])
        return parameters

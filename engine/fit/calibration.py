"""The light and the camera, as far as the capture does not state them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..capture.views import View
from ..formats.srgb import srgb_to_linear
from ..model.model import Flash
from .parameters import Parameters
from .targets import Target
from .working_scene import WorkingScene

BRIGHTEST_ALBEDO = 0.8  # where the flash power is unknown, the brightest large surface is taken for this
RATES = {
    "log_watts": 0.002,
    "offset": 0.002,
    "log_gains": 0.003,
    "log_room_gains": 0.003,
    "room": 0.001,
    "vignette": 0.003,
    "tone": 0.001,
}
# Within these the tone curve rises everywhere.
BOUNDS = {"tone": (-0.45, 0.45), "vignette": (-2.0, 0.0), "log_room_gains": (-1.5, 1.5)}


@dataclass(eq=False)
class Lighting:
    """One photo's light and response, in the form that the picture formulas take."""

    flash: Tensor  # [4] position in the camera's frame, watts
    # [17] for photographs, else None: gain (3); room light for each channel as a constant and a slope along the
    # camera's axes (12); vignetting (1); tone curve (1)
    response: Tensor | None


class Calibration:
    def __init__(self, scene: WorkingScene, targets: list[Target]) -> None:
        capture = scene.capture
        offset = np.zeros(3) if capture.light_position is None else capture.light_position
        watts = capture.flash_watts or _guess_watts(scene, targets)
        values = {"log_watts": torch.tensor([math.log(watts)]), "offset": torch.tensor(offset)}
        if not capture.rendered:
            values |= {"room": torch.zeros(3, 4), "vignette": torch.zeros(1), "tone": torch.zeros(1)}
            values["room"][:, 0] = 0.02
            values |= _per_photo(capture.views)
        self.parameters = Parameters(**{name: value.to(scene.device) for name, value in values.items()})
        self.given = {"log_watts"} if capture.flash_watts else set()
        self.given |= set() if capture.light_position is None else {"offset"}
        self._distance = scene.distance
        self._mean_log_exposure = float(np.mean([math.log(view.exposure) for view in capture.views]))

    def _value(self, name: str) -> Tensor:
        return self.parameters[name].detach() if name in self.given else self.parameters[name]

    def lighting(self, target: Target, seen: bool = True) -> Lighting:
        """A photo that the fit has not `seen` gets the average exposure and room light."""
        values = self.parameters
        flash = torch.cat([self._value("offset"), self._value("log_watts").exp()])
        if "room" not in values:
            return Lighting(flash, None)
        slope = values["room"][:, 1:] @ flash.new_tensor(target.camera.rotation.T)
        room = torch.cat([values["room"][:, :1], slope], 1)
        room = room * values["log_room_gains"][target.index].exp() if seen else room
        # Exposure is common to the channels and varies much; white balance varies little, and so learns slowly.
        log_gain = values["log_gains"][target.index] if seen else values["log_gains"].mean(0)
        gain = (log_gain[0] + 0.5 * log_gain[1:]).exp()
        return Lighting(flash, torch.cat([gain, room.flatten(), values["vignette"], values["tone"]]))

    @torch.no_grad()
    def step(self, pace: float) -> None:
        self.parameters.step({name: rate * pace for name, rate in RATES.items()}, BOUNDS)
        if "room" in self.parameters:
            # What all photos share belongs to the flash and the materials.
            gains, room_gains, room = (self.parameters[name] for name in ("log_gains", "log_room_gains", "room"))
            gains -= gains.mean(0)
            gains[:, 0] += self._mean_log_exposure
            room_gains -= room_gains.mean()
            # No light is negative.
            room[:, 0].clamp_(min=0)
            room[:, 1:] *= (1.5 * room[:, :1] / room[:, 1:].norm(dim=1, keepdim=True).clamp(min=1e-9)).clamp(max=1)

    @torch.no_grad()
    def scale_light(self, factor: float) -> None:
        """To go with colours divided by `factor`."""
        self.parameters["log_watts"].add_(math.log(factor))
        if "room" in self.parameters:
            self.parameters["room"].mul_(factor)

    def warnings(self) -> list[str]:
        if "room" not in self.parameters:
            return []
        from_flash = self.flash().watts / (4 * math.pi**2 * self._distance**2)
        if self.parameters["room"][:, 0].mean() < from_flash:
            return []
        return [
            "More light came from the room than from a flash that moves with the camera, so gloss and colours are "
            "unsure. Shoot with the flash on and the room dim."
        ]

    def flash(self) -> Flash:
        return Flash(self.parameters["offset"].detach().clone(), float(self.parameters["log_watts"].detach().exp()))


def _per_photo(views: list[View]) -> dict[str, Tensor]:
    log_gains = torch.zeros(len(views), 4)
    log_gains[:, 0] = torch.tensor([math.log(view.exposure) for view in views])
    return {"log_gains": log_gains, "log_room_gains": torch.zeros(len(views))}


def _guess_watts(scene: WorkingScene, targets: list[Target]) -> float:
    guesses: list[float] = []
    for target in targets:
        inside = target.mask > 0.9 * target.mask.max()
        if inside.any():
            brightness = srgb_to_linear(target.color).amax(0)[inside].quantile(0.95).item()
            distance = max(float(np.linalg.norm(target.camera.position)) - 0.4, 0.1)  # the near side is what is seen
            exposure = scene.capture.views[target.index].exposure
            guesses.append(4 * math.pi**2 * distance**2 * brightness / (exposure * BRIGHTEST_ALBEDO))
    return max(float(np.median(guesses)), 1e-3)

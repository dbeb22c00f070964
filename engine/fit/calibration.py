"""The calibration as parameters: the light and the camera, as far as the capture does not state them."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from ..formats.srgb import srgb_to_linear
from ..model.calibration import Calibration, Lighting
from ..model.targets import Target
from .options import FIT, FitOptions
from .parameters import Parameters
from .working_scene import WorkingScene

NEAR_SIDE = 0.4  # of the subject's radius: how much nearer than its middle the surface is that a photo shows
# Within these the tone curve rises everywhere.
BOUNDS = {"tone": (-0.45, 0.45), "vignette": (-2.0, 0.0), "log_room_gains": (-1.5, 1.5)}


class CalibrationFit:
    """The parameters' names are keys of the checkpoint."""

    def __init__(self, scene: WorkingScene, targets: list[Target], options: FitOptions = FIT) -> None:
        capture, count = scene.capture, len(scene.capture.views)
        places = capture.light_position, scene.shape and scene.shape.flash, np.zeros(3)
        offset = next(place for place in places if place is not None)
        watts = capture.flash_watts or _guess_watts(scene, targets, options.brightest_albedo)
        if not capture.flash_lit:  # One that shows each colour as it is.
            watts = 4 * math.pi**2 * max(scene.distance - NEAR_SIDE, 0.1) ** 2
        log_exposures = [math.log(view.exposure) for view in capture.views]
        flash = {"log_watts": torch.tensor([math.log(watts)]), "offset": torch.tensor(offset)}
        camera = {
            # For each round and channel, a constant and a slope.
            "room": torch.tensor([[options.start_room_light, 0, 0, 0]] * 3 * len(capture.grounds)),
            "vignette": torch.zeros(1),
            "tone": torch.zeros(1),
            "log_gains": torch.tensor([[value, 0, 0, 0] for value in log_exposures]),  # exposure and white balance
            "log_room_gains": torch.zeros(count),
        }
        values = flash if capture.rendered or not capture.flash_lit else flash | camera
        self.parameters = Parameters(**{name: value.to(scene.device) for name, value in values.items()})
        self.given = {"log_watts"} if capture.flash_watts else set()
        self.given |= set() if capture.light_position is None else {"offset"}
        self._neutral = {name: torch.zeros_like(value, device=scene.device) for name, value in camera.items()}
        self._rates = dict.fromkeys(camera, options.camera_rate) | dict.fromkeys(flash, options.flash_rate)
        self._rates |= dict.fromkeys(["room", "tone"], options.room_rate)
        self._scene, self._mean_log_exposure = scene, float(np.mean(log_exposures))

    def lighting(self, target: Target) -> Lighting:
        """With gradients to all that is not given."""
        values = {name: x.detach() if name in self.given else x for name, x in self.parameters.values.items()}
        return self._calibration(self._neutral | values).lighting(target.index, target.camera)

    def snapshot(self) -> Calibration:
        """The calibration as it is now, untouched by later steps."""
        values = {name: x.detach().clone() for name, x in self.parameters.values.items()}
        return self._calibration(self._neutral | values)

    def _calibration(self, values: Mapping[str, Tensor]) -> Calibration:
        (exposures, balances), (room, slopes) = (values[name].split([1, 3], 1) for name in ("log_gains", "room"))
        capture = self._scene.capture
        return Calibration(
            rendered=capture.rendered,
            flash_offset=values["offset"],
            flash_watts=values["log_watts"].exp(),
            vignetting=values["vignette"],
            tone_curve=values["tone"],
            log_exposures=exposures[:, 0],
            log_white_balances=0.5 * balances,  # It varies less than the exposure, and so learns more slowly.
            log_room_gains=values["log_room_gains"],
            photo_rounds=np.array([view.round for view in capture.views], np.int64),
            room_lights=room.reshape(-1, 3),
            room_slopes=slopes.reshape(-1, 3, 3),
            grounds=capture.grounds,
            flash_lit=capture.flash_lit,
            room_turns=capture.subject_moves,
        )

    @torch.no_grad()
    def step(self, pace: float) -> None:
        self.parameters.step({name: rate * pace for name, rate in self._rates.items()}, BOUNDS)
        if "room" in self.parameters:
            if "offset" not in self.given:  # Along the lens's axis, it would only soak up the errors of the tone curve.
                self.parameters["offset"][2:].zero_()
            # What all photos share belongs to the flash and the materials.
            gains, room_gains = self.parameters["log_gains"], self.parameters["log_room_gains"]
            gains -= gains.mean(0)
            gains[:, 0] += self._mean_log_exposure
            room_gains -= room_gains.mean()
            # No light is negative.
            room, slopes = self.parameters["room"].split([1, 3], 1)
            room.clamp_(min=0)
            slopes *= (1.5 * room / slopes.norm(dim=1, keepdim=True).clamp(min=1e-9)).clamp(max=1)

    @torch.no_grad()
    def scale_light(self, factor: float) -> None:
        """To go with colours divided by `factor`."""
        self.parameters["log_watts"].add_(math.log(factor))
        if "room" in self.parameters:
            self.parameters["room"].mul_(factor)

    def warnings(self) -> list[str]:
        calibration = self.snapshot()
        if not calibration.flash_lit:
            return [
                "The photos were taken in ordinary light, not by a flash beside the lens, so gloss and metal were not "
                "measured: every material has Blender's default finish, and some shading may remain in the colours. "
                "To measure them, shoot with the flash on and the room dim."
            ]
        if calibration.room_lights.mean() < calibration.flash.watts / (4 * math.pi**2 * self._scene.distance**2):
            return []
        return [
            "More light came from the room than from a flash that moves with the camera, so gloss and colours are "
            "unsure. Shoot with the flash on and the room dim."
        ]


def _guess_watts(scene: WorkingScene, targets: list[Target], brightest_albedo: float) -> float:
    guesses: list[float] = []
    for target in targets:
        inside = target.mask > 0.9 * target.mask.max()
        if inside.any():
            brightness = srgb_to_linear(target.color).amax(0)[inside].quantile(0.95).item()
            distance = max(float(np.linalg.norm(target.camera.position)) - NEAR_SIDE, 0.1)
            exposure = scene.capture.views[target.index].exposure
            guesses.append(4 * math.pi**2 * distance**2 * brightness / (exposure * brightest_albedo))
    return max(float(np.median(guesses)), 1e-3)

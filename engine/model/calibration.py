"""The calibration: how the flash, the room and the camera turn a surface into a photo's values, and back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..capture.views import Ground
from ..formats.srgb import linear_to_srgb, srgb_to_linear
from ..geometry.camera import Camera
from ..jit.planes import Planes, dot
from ..jit.transfers import upload
from .model import Flash


class Response(NamedTuple):
    """All that a photograph adds to the flash's light. Each field is one of a formula's groups."""

    gain: Tensor  # [3] exposure and white balance
    room_light: Tensor  # [3] radiance of a white surface, averaged over all normals
    room_slope: Tensor  # [9] for each channel, what that gains along the camera's axes
    vignetting: Tensor  # [1]
    tone_curve: Tensor  # [1]

    def room_radiance(self, channel: int, normal: Planes) -> Tensor:
        return (self.room_light[channel] + dot(self.room_slope[3 * channel :], normal)).clamp(min=0.0)

    def falloff(self, ray: Planes) -> Tensor:
        return (self.vignetting[0] * (ray[0] * ray[0] + ray[1] * ray[1])).exp()


class Lighting(NamedTuple):
    """One photo's share of the calibration."""

    flash_offset: Tensor  # [3]
    flash_watts: Tensor  # [1]
    response: Response | None  # None for a rendered picture


@dataclass(frozen=True, eq=False)
class Calibration:
    """For V photos taken in R rounds, between which the subject may have moved. In the working frame."""

    rendered: bool  # synthetic pictures: the flash is the only light, and the camera adds nothing
    flash_offset: Tensor  # [3] in the camera's frame
    flash_watts: Tensor  # [1]
    vignetting: Tensor  # [1] log brightness per squared tangent of the angle off the lens's axis
    tone_curve: Tensor  # [1] the contrast of the S-curve; 0 is plain sRGB
    log_exposures: Tensor  # [V]
    log_white_balances: Tensor  # [V, 3]
    log_room_gains: Tensor  # [V] the room's light against the flash, which the shutter time changes
    photo_rounds: np.ndarray  # [V] int64
    room_lights: Tensor  # [R, 3] radiance of a white surface, averaged over all normals
    room_slopes: Tensor  # [R, 3, 3] for each channel, what that gains along the world's axes
    grounds: tuple[Ground | None, ...]  # [R]
    # Without a flash, the photos have had their light divided out, and the flash above only serves to show the model.
    flash_lit: bool = True
    room_turns: bool = False  # with the camera, as around a turntable: its slopes are then along the camera's axes

    @property
    def flash(self) -> Flash:
        return Flash(self.flash_offset.detach(), self.flash_watts.item())

    def of_photos(self, kept: list[int]) -> "Calibration":
        names = "log_exposures", "log_white_balances", "log_room_gains", "photo_rounds"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def lighting(self, photo: int | None, camera: Camera) -> Lighting:
        """A `photo` that the fit has not seen is None, and gets the average exposure in the first round's room."""
        if not self.flash_lit:
            ones, zeros = self.flash_offset.new_ones(3), self.flash_offset.new_zeros
            return Lighting(zeros(3), zeros(1), Response(ones, ones, zeros(9), zeros(1), zeros(1)))
        if self.rendered:
            return Lighting(self.flash_offset, self.flash_watts, None)
        room = 0 if photo is None else int(self.photo_rounds[photo])
        light, slope = self.room_lights[room], self.room_slopes[room]
        if not self.room_turns:
            slope = slope @ upload(camera.rotation.T, slope.device)
        if photo is None:
            log_gain = self.log_exposures.mean() + self.log_white_balances.mean(0)
        else:
            log_gain = self.log_exposures[photo] + self.log_white_balances[photo]
            room_gain = self.log_room_gains[photo].exp()
            light, slope = light * room_gain, slope * room_gain
        response = Response(log_gain.exp(), light, slope.flatten(), self.vignetting, self.tone_curve)
        return Lighting(self.flash_offset, self.flash_watts, response)


def apply_response(
    from_flash: Planes, albedo: Planes, normal: Planes, ray: Planes, alpha: Tensor, response: Response | None
) -> list[Tensor]:
    """Display values of the radiance `from_flash`: room light is added, then lens, sensor and curve act."""
    if response is None:
        return [linear_to_srgb(radiance * alpha) for radiance in from_flash]
    falloff, display = response.falloff(ray) * alpha, []
    for channel in range(3):
        radiance = from_flash[channel] + albedo[channel] * response.room_radiance(channel, normal)
        display.append(_s_curve(linear_to_srgb(radiance * falloff * response.gain[channel]), response.tone_curve[0]))
    return display


def undo_camera(display: Tensor, rays: Tensor, response: Response) -> Tensor:
    """[3, H, W] the radiance, from the flash and the room together, that gave the values `display` [3, H, W]."""
    plain = undo_tone_curve(display, response.tone_curve)
    return srgb_to_linear(plain) / (response.falloff(rays) * response.gain[:, None, None])


def undo_tone_curve(display: Tensor, contrast: Tensor) -> Tensor:
    levels = torch.linspace(0, 1, 1024)
    inverse = display.new_tensor(np.interp(levels, _s_curve(levels, contrast.cpu()), levels))
    return inverse[(display.clamp(0, 1) * 1023).round().long()]


def _s_curve(value: Tensor, contrast: Tensor) -> Tensor:
    """Through black, mid-grey and white, as cameras lay it over sRGB."""
    inside = value.clamp(max=1.0)
    return value + 2.0 * contrast * inside * (1.0 - inside) * (2.0 * inside - 1.0)

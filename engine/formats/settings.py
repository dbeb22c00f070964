"""What a user can set, declared once for the command line and the panel. Standard library only."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .errors import InputError

MIN_FACES = 100
MIN_FOCAL_LENGTH = 10
TEXTURE_SIZES = (256, 512, 1024, 2048, 4096, 8192)


@dataclass(frozen=True)
class Preset:
    help: str
    steps: int
    resolution: int  # pixels across the subject at most; photos are never enlarged
    surfels: int  # at most
    faces: int
    texture_size: int  # at most; the photos may resolve less
    mesh_zoom: int = 4  # the mesh is refined against photos of up to this many times the resolution
    sampling: float = 1.0  # the share of the usual work on finishes, heights and the verdict


PRESETS = {
    "draft": Preset("A quick look", 700, 200, 15_000, 30_000, 1024, 2, 0.4),
    "standard": Preset("The default balance of time and detail", 2_500, 400, 60_000, 100_000, 4096),
    "high": Preset("More detail, for several times as long", 5_000, 640, 120_000, 250_000, 8192),
    "paper": Preset("The published method as written, for comparison", 20_000, 400, 60_000, 100_000, 2048),
}
_QUALITIES = {name: preset.help for name, preset in PRESETS.items()}
_DEVICES = {"auto": "An NVIDIA card if it works, else the CPU", "cpu": "The CPU", "cuda": "An NVIDIA card"}
_PICTURES = {
    "auto": "Decide from the pictures",
    "photographs": "A camera took them",
    "rendered": "Renders with exact masks, one exposure and no light but the flash",
}
_CORNERS = ("X0", "Y0", "Z0", "X1", "Y1", "Z1")


def _setting(default: Any, label: str, help: str, **limits: Any) -> Any:
    """`limits` is `choices` (value to help), `low` and `high`, `parts` (the names of several numbers), or `file`."""
    return field(default=default, metadata={"label": label, "help": help, **limits})


@dataclass(frozen=True)
class Settings:
    preset: str = _setting("standard", "Quality", "How long to work", choices=_QUALITIES)
    device: str = _setting("auto", "Device", "Where to compute", choices=_DEVICES)
    seed: int = _setting(0, "Seed", "Start of the random numbers", low=0, high=2**31 - 1)
    holdout: int = _setting(
        0, "Hold Out", "Leave every Nth photo out and report how well it is predicted; 0 uses all", low=0, high=1000
    )
    faces: int = _setting(0, "Faces", "Triangles in all meshes together; 0 follows the quality", low=0, high=5_000_000)
    steps: int = _setting(0, "Steps", "Length of the fit; 0 follows the quality", low=0, high=1_000_000)
    keep_ground: bool = _setting(False, "Keep Ground", "Keep the table under the subject when finding masks")
    box: tuple[float, ...] | None = _setting(
        None, "Box", "Keep only what lies between two corners, given in the result's coordinates", parts=_CORNERS
    )
    color_card: str = _setting(
        "",
        "Color Card",
        "For measured colour: a flash photo of an 18% grey card or a 24-patch ColorChecker in the subject's place",
        file=True,
    )
    focal_length: float = _setting(
        0.0,
        "Focal Length",
        "The exact 35 mm equivalent focal length, kept fixed when solving poses; 0 finds it from the photos",
        low=0,
        high=2000,
    )
    flash_offset: tuple[float, ...] | None = _setting(
        None,
        "Flash Offset",
        "How far the flash is right of and above the lens, as held for the first photo, and the usual distance from "
        "the lens to the subject's middle, all in one unit",
        parts=("Right", "Up", "Distance"),
    )
    pictures: str = _setting(
        "auto", "Pictures", "Whether exposure, vignetting and room light need to be fitted", choices=_PICTURES
    )
    texture_size: int = _setting(
        0,
        "Texture Size",
        "The textures' width at most, rounded down to a power of two; 0 follows the quality",
        low=0,
        high=TEXTURE_SIZES[-1],
    )
    threads: int = _setting(0, "Threads", "Processor threads to work on at most; 0 uses all", low=0, high=1024)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, limits, option = getattr(self, setting.name), setting.metadata, flag(setting.name)
            if "choices" in limits and value not in limits["choices"]:
                raise InputError(option, f"{value!r} is not known", f"Choose from {', '.join(limits['choices'])}.")
            kind, noun = (int, "whole number") if isinstance(setting.default, int) else (int | float, "number")
            if "low" in limits and not (isinstance(value, kind) and limits["low"] <= value <= limits["high"]):
                cure = f"Give a {noun} from {limits['low']} to {limits['high']}."
                raise InputError(option, f"{value!r} is out of range", cure)
            if "parts" in limits and value is not None:
                object.__setattr__(self, setting.name, tuple(map(float, value)))
        if self.holdout == 1:
            raise InputError("--holdout", "1 would leave out every photo", "Give 2 or more, or 0 to use all photos.")
        if 0 < self.faces < MIN_FACES:
            raise InputError("--faces", f"{self.faces} is too few", f"Give {MIN_FACES} or more, or 0 for the default.")
        if 0 < self.texture_size < TEXTURE_SIZES[0]:
            cure = f"Give {TEXTURE_SIZES[0]} or more, or 0 for the default."
            raise InputError("--texture-size", f"{self.texture_size} is too small", cure)
        if 0 < self.focal_length < MIN_FOCAL_LENGTH:
            cure = "Give the 35 mm equivalent, about 26 for a phone, and not the lens's own length."
            raise InputError("--focal-length", f"{self.focal_length:g} is too short", cure)
        box, offset = self.box, self.flash_offset
        if box is not None and (len(box) != 6 or not all(-math.inf < box[i] < box[i + 3] < math.inf for i in range(3))):
            raise InputError("--box", f"{box} is not a box", "Give the lowest x, y and z, then the highest.")
        if offset is not None and not (len(offset) == 3 and math.hypot(*offset[:2]) < offset[2] < math.inf):
            cure = "Give right, up and then the larger distance to the subject, all in one unit."
            raise InputError("--flash-offset", f"{offset} is not a flash beside the lens", cure)

    def arguments(self) -> list[str]:
        """The options of `flashscan reconstruct` that give these settings."""
        words = []
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value == setting.default:
                continue
            words.append(flag(setting.name))
            if "parts" in setting.metadata:
                words += map(repr, value)
            elif not isinstance(value, bool):
                words.append(str(value))
        return words

    @property
    def quality(self) -> Preset:
        """The preset, with the user's own choices in place."""
        preset = PRESETS[self.preset]
        size = max((size for size in TEXTURE_SIZES if size <= self.texture_size), default=preset.texture_size)
        return replace(preset, steps=self.steps or preset.steps, faces=self.faces or preset.faces, texture_size=size)


def flag(name: str) -> str:
    """The command line's option for a field of `Settings`."""
    return "--" + name.replace("_", "-")


DEFAULTS = Settings()

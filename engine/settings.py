"""What a user can set, declared once for the command line and the panel. Standard library only."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from .errors import InputError

MIN_FACES = 100


@dataclass(frozen=True)
class Preset:
    help: str
    steps: int
    resolution: int  # pixels across the subject at most; photos are never enlarged
    surfels: int  # at most
    faces: int
    texture_size: int


PRESETS = {
    "draft": Preset("A quick look", 900, 200, 20_000, 30_000, 512),
    "standard": Preset("The default balance of time and detail", 4_500, 400, 80_000, 100_000, 2048),
    "high": Preset("More detail, for several times as long", 12_000, 800, 200_000, 250_000, 2048),
    "paper": Preset("The published method as written, for comparison", 20_000, 400, 300_000, 100_000, 2048),
}


def _setting(default: Any, label: str, help: str, **limits: Any) -> Any:
    """`limits` is `choices` (value to help text), or `low` and `high`, or `parts` (the names of several numbers)."""
    return field(default=default, metadata={"label": label, "help": help, **limits})


@dataclass(frozen=True)
class Settings:
    preset: str = _setting(
        "standard", "Quality", "How long to work", choices={name: preset.help for name, preset in PRESETS.items()}
    )
    device: str = _setting(
        "auto",
        "Device",
        "Where to compute",
        choices={"auto": "An NVIDIA card if it works, else the CPU", "cpu": "The CPU", "cuda": "An NVIDIA card"},
    )
    seed: int = _setting(0, "Seed", "Start of the random numbers", low=0, high=2**31 - 1)
    holdout: int = _setting(
        0, "Hold Out", "Leave every Nth photo out and report how well it is predicted; 0 uses all", low=0, high=1000
    )
    faces: int = _setting(0, "Faces", "Triangles in all meshes together; 0 follows the quality", low=0, high=5_000_000)
    steps: int = _setting(0, "Steps", "Length of the fit; 0 follows the quality", low=0, high=1_000_000)
    keep_ground: bool = _setting(False, "Keep Ground", "Keep the table under the subject when finding masks")
    box: tuple[float, ...] | None = _setting(
        None,
        "Box",
        "Keep only what lies between two corners, given in the result's coordinates",
        parts=("X0", "Y0", "Z0", "X1", "Y1", "Z1"),
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, limits, option = getattr(self, setting.name), setting.metadata, flag(setting.name)
            if "choices" in limits and value not in limits["choices"]:
                raise InputError(option, f"{value!r} is not known", f"Choose from {', '.join(limits['choices'])}.")
            if "low" in limits and not (isinstance(value, int) and limits["low"] <= value <= limits["high"]):
                cure = f"Give a whole number from {limits['low']} to {limits['high']}."
                raise InputError(option, f"{value!r} is out of range", cure)
        if self.holdout == 1:
            raise InputError("--holdout", "1 would leave out every photo", "Give 2 or more, or 0 to use all photos.")
        if 0 < self.faces < MIN_FACES:
            raise InputError("--faces", f"{self.faces} is too few", f"Give {MIN_FACES} or more, or 0 for the default.")
        if self.box is not None:
            box = tuple(map(float, self.box))
            if len(box) != 6 or not all(-math.inf < box[axis] < box[axis + 3] < math.inf for axis in range(3)):
                raise InputError("--box", f"{box} is not a box", "Give the lowest x, y and z, then the highest.")
            object.__setattr__(self, "box", box)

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
        return Preset(
            preset.help,
            self.steps or preset.steps,
            preset.resolution,
            preset.surfels,
            self.faces or preset.faces,
            preset.texture_size,
        )


def flag(name: str) -> str:
    """The command line's option for a field of `Settings`."""
    return "--" + name.replace("_", "-")

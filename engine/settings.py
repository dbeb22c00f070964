"""What a user can set, declared once for the command line and the panel. Standard library only."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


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
    """`limits` is `choices` (value to help text), or `low` and `high`."""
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

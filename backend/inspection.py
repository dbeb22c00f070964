"""Quick questions, asked in another process so that the panel never waits: of a capture, the engine, the computer."""

import functools
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from .environment import engine_command, installer_command
from .installer.machine import Machine
from .job import Job


@dataclass(frozen=True)
class Findings:
    summary: str
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # such as the files that are not used


class CaptureCheck(Job):
    def __init__(self, python: Path, capture: Path) -> None:
        super().__init__()
        self.capture = capture
        self.start("Checking", engine_command(python, "check", capture, "--json"))

    @property
    def findings(self) -> Findings:
        return Findings("Looking at the capture…") if self.state == "running" else self._outcome

    @cached_property
    def _outcome(self) -> Findings:
        if self.state != "done":
            return Findings("", [self.failure()])
        lines = self.output()
        try:
            # Libraries may print around the JSON.
            start = [line.startswith("{") for line in lines].index(True)
            found, _ = json.JSONDecoder().raw_decode("\n".join(lines[start:]))
            summary = _summary(found["photos"], found["posed"], found["masked"])
            return Findings(summary, list(map(str, found["warnings"])), list(map(str, found.get("notes", []))))
        except (ValueError, KeyError):
            return Findings("", ["The engine's description of this capture could not be read."])


def _summary(photos: int, posed: int, masked: int) -> str:
    """Poses and masks that are missing will be found, so their absence is not worth a word."""
    given = [(posed, "placed"), (masked, "masked")]
    words = [f"{'all' if count == photos else count} {what}" for count, what in given if count]
    return ", ".join([f"{photos} photo{'s' * (photos != 1)}", *words])


class EngineTest(Job):
    def __init__(self, python: Path) -> None:
        super().__init__()
        self.start("Testing the engine", engine_command(python, "doctor"))


class MachineProbe(Job):
    """What this computer has for Install Engine."""

    def __init__(self) -> None:
        super().__init__()
        self.machine: Machine | None = None  # stays None if the probe fails
        self.start("Looking at this computer", installer_command("describe"))

    def poll(self) -> None:
        super().poll()
        if self.state == "done" and self.machine is None:
            told = json.loads(next(line for line in self.output() if line.startswith("{")))
            versions = {name: tuple(value) for name, value in told.items() if isinstance(value, list)}
            self.machine = Machine(**told | versions)


@functools.cache
def machine_probe() -> MachineProbe:
    """Started by whoever asks first. It ends by itself, so nobody has to stop it."""
    return MachineProbe()

"""The engine's two quick questions: what a capture holds, and which device will work."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path

from .environment import engine_command
from .job import Job, Step


@dataclass(frozen=True)
class Findings:
    summary: str
    warnings: list[str] = field(default_factory=list)


class CaptureCheck(Job):
    def __init__(self, python: Path, capture: Path) -> None:
        super().__init__()
        self.capture = capture
        self.findings = Findings("Looking at the capture…")
        self.start(Step("Checking", engine_command(python, "check", capture, "--json")))

    def conclude(self) -> None:
        self.findings = self._read_findings() if self.state == "done" else Findings("", [self.failure()])

    def _read_findings(self) -> Findings:
        lines = self.output()
        try:
            # Libraries may print around the JSON.
            start = [line.startswith("{") for line in lines].index(True)
            found, _ = json.JSONDecoder().raw_decode("\n".join(lines[start:]))
            summary = f"{found['photos']} photos, {found['posed']} posed, {found['masked']} masked"
            return Findings(summary, [str(warning) for warning in found["warnings"]])
        except (ValueError, KeyError):
            return Findings("", ["The engine's description of this capture could not be read."])


class EngineTest(Job):
    def __init__(self, python: Path) -> None:
        super().__init__()
        self.start(Step("Testing the engine", engine_command(python, "doctor")))

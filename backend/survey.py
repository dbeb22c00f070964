"""What Install Engine would do on this computer, found out in another process so that the panel never waits."""

from __future__ import annotations

import functools
import json

from .environment import installer_command
from .installer.machine import Machine
from .job import Job, Step


class Survey(Job):
    def __init__(self) -> None:
        super().__init__()
        self.machine: Machine | None = None  # stays None if the survey fails
        self.start(Step("Looking at this computer", installer_command("survey")))

    def poll(self) -> None:
        super().poll()
        if self.state == "done" and self.machine is None:
            self.machine = Machine.from_json(json.loads(next(line for line in self.output() if line.startswith("{"))))


@functools.cache
def survey() -> Survey:
    """Started by whoever asks first. It ends by itself, so nobody has to stop it."""
    return Survey()

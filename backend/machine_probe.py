"""What this computer has for Install Engine, found out in another process so that the panel never waits."""

import functools
import json

from .environment import installer_command
from .installer.machine import Machine
from .job import Job


class MachineProbe(Job):
    def __init__(self) -> None:
        super().__init__()
        self.machine: Machine | None = None  # stays None if the probe fails
        self.start("Looking at this computer", installer_command("describe"))

    def poll(self) -> None:
        super().poll()
        if self.state == "done" and self.machine is None:
            told = json.loads(next(line for line in self.output() if line.startswith("{")))
            self.machine = Machine(**{name: tuple(x) if isinstance(x, list) else x for name, x in told.items()})


@functools.cache
def machine_probe() -> MachineProbe:
    """Started by whoever asks first. It ends by itself, so nobody has to stop it."""
    return MachineProbe()

"""A command that runs in a child process, and is polled without ever blocking."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from ..engine.formats.progress import Progress, State, read_progress

GRACE_SECONDS = 10.0  # for a cancelled engine to save its checkpoint
_TAIL_BYTES = 65_536


class Job:
    """Holds no Blender data, so undo and loading a file cannot touch it."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="flashscan-", ignore_cleanup_errors=True)
        self.scratch = Path(self._scratch.name)
        self.log = self.scratch / "output.txt"
        self.log.touch()
        self.progress_file = self.scratch / "progress.json"  # for a command that tells its progress
        self.state: State = "running"
        self.progress = Progress()
        self._started = time.monotonic()
        self.process: subprocess.Popen[bytes] | None = None
        self._kill_at: float | None = None
        self._start_failure = ""

    def start(self, stage: str, command: Sequence[str | Path]) -> None:
        self.progress = Progress(stage=stage)
        try:
            # Output goes to a file: a pipe that nobody drains would stall the child.
            with self.log.open("ab") as log:
                self.process = subprocess.Popen(
                    [str(word) for word in command],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    cwd=self.scratch,
                    env=_child_environment(self.scratch),
                    start_new_session=sys.platform != "win32",
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
        except OSError as error:
            self.state = "failed"
            cure = "Choose a working Python in the preferences."
            self._start_failure = f"{command[0]}: cannot be started ({error.strerror}). {cure}"

    @property
    def stopping(self) -> bool:
        return self._kill_at is not None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def poll(self) -> None:
        if self.state != "running" or self.process is None:
            return
        status = self.process.poll()
        if status is None:
            if self._kill_at is not None and time.monotonic() > self._kill_at:
                self._end_process(force=True)
        elif status == 0:
            self.state = "done"
        else:
            self.state = "cancelled" if self.stopping else "failed"
        self.progress = read_progress(self.progress_file) or self.progress

    def cancel(self) -> None:
        if not self.stopping:
            self._kill_at = time.monotonic() + GRACE_SECONDS
            self._ask_to_stop()

    def close(self, patience: float = 0.0) -> None:
        """End the process, waiting `patience` seconds for it to save its work, and drop the log."""
        if self.process is not None:
            self.cancel()
            try:
                self.process.wait(patience)
            except subprocess.TimeoutExpired:
                self._end_process(force=True)
                self.process.wait()
        self._scratch.cleanup()

    def output(self) -> list[str]:
        """The last lines that the command printed."""
        try:
            with self.log.open("rb") as file:
                file.seek(max(0, self.log.stat().st_size - _TAIL_BYTES))
                text = file.read().decode(errors="replace")
        except OSError:
            return []
        return [line.rstrip() for line in text.splitlines() if line.strip()]

    def failure(self) -> str:
        """Why the job failed, for the user."""
        if self._start_failure or self.process is None:
            return self._start_failure
        if self.process.returncode < 0:
            cure = "Close other programs or choose a lower quality."
            return f"The engine was ended by signal {-self.process.returncode}, perhaps for lack of memory. {cure}"
        last = (self.output() or [f"The engine stopped with status {self.process.returncode}."])[-1].strip()
        if "No module named" in last:
            return f"{last}. This Python lacks a package: install the engine, or choose another in the preferences."
        return last.removeprefix("flashscan: ")

    def _ask_to_stop(self) -> None:
        self._end_process(force=False)

    def _end_process(self, force: bool) -> None:
        if self.process is None or self.process.poll() is not None:
            return
        if sys.platform == "win32":
            self.process.terminate()
        else:
            # The whole group, so that no grandchild outlives the job.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL if force else signal.SIGTERM)


def _child_environment(scratch: Path) -> dict[str, str]:
    # These two would lead another Python to Blender's packages.
    inherited = {name: value for name, value in os.environ.items() if name not in ("PYTHONHOME", "PYTHONPATH")}
    inherited |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch))  # A killed child cannot tidy up after itself.
    return inherited | {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8", "NO_COLOR": "1"}

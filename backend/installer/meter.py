"""How far an installation has come, measured by the bytes on disk: the pip that Blender ships reports no progress."""

import contextlib
import os
from pathlib import Path

from ...engine.formats.progress import Progress, read_progress, write_progress
from .routes import Route, format_size

_OBJECT_FILES = 29  # that compiling gsplat 1.5.3 makes
_TESTING_SHARE = 0.05
_KERNELS_SHARE = 0.35  # compiling them takes minutes, as downloading does


class Meter:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._shown = Progress()
        self._start = 0.0
        self._wheels: dict[str, int] = {}  # pip deletes them after each command
        self._followed: Path | None = None

    def begin(self, route: Route, folder: Path, temporary: Path) -> None:
        """A route that follows a failed one takes the rest of the bar."""
        self._route, self._folder, self._temporary = route, folder, temporary
        self._start, self._wheels = self._shown.fraction, {}

    def follow(self, progress_file: Path) -> None:
        """The rest of the bar is that of a command which tells its own progress."""
        self._followed = progress_file

    def measure(self, stage: str) -> None:
        if self._followed:
            done = (read_progress(self._followed) or Progress()).fraction
            return self.show(stage, 1 - _KERNELS_SHARE * (1 - done))
        route, temporary = self._route, dict(_files(self._temporary))
        self._wheels |= {name: size for name, size in temporary.items() if name.endswith(".whl")}
        megabytes = sum(self._wheels.values()) / 1e6
        unpacked = min(1.0, sum(size for _, size in _files(self._folder)) / 1e6 / route.disk)
        # Wheels from a local folder are never copied, so what is unpacked counts as downloaded.
        done = 0.7 * max(min(1.0, megabytes / route.download), unpacked) + 0.3 * unpacked
        if route.kind == "source":
            compiled = sum(name.endswith((".o", ".obj")) and not name.startswith("tmp") for name in temporary)
            done = (done + min(1.0, compiled / _OBJECT_FILES)) / 2
        if stage.startswith("Installing") and megabytes >= 1:
            stage += f"\n{format_size(megabytes)} of about {format_size(max(megabytes, route.download))}"
        self.show(stage, self._start + (1 - _TESTING_SHARE - _KERNELS_SHARE - self._start) * done)

    def show(self, stage: str, fraction: float = 0.0) -> None:
        self._write(Progress(stage=stage, fraction=max(fraction, self._shown.fraction)))

    def finish(self) -> None:
        self._write(Progress("done", "Done", 1.0))

    def fail(self, message: str) -> None:
        self._write(Progress("failed", self._shown.stage, self._shown.fraction, message=message))

    def _write(self, progress: Progress) -> None:
        if progress != self._shown:
            self._shown = progress
            with contextlib.suppress(OSError):  # A full disk is reported by whatever fails next.
                write_progress(self._file, progress)


def _files(folder: str | Path) -> list[tuple[str, int]]:
    """Names and sizes, at every depth, of files that are coming and going."""
    found = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                found += _files(entry.path)
            else:
                # Windows lists a stale size for a file that is being written.
                status = os.stat(entry) if entry.name.endswith(".whl") else entry.stat(follow_symlinks=False)
                found.append((entry.name, status.st_size))
    return found

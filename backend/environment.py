"""The engine's private Python environment, and the job that installs it."""

from __future__ import annotations

import functools
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import tomllib

from .job import Job, Step

ADDON_FOLDER = Path(__file__).parents[1]
SAMPLE_FOLDER = ADDON_FOLDER / "sample"
CPU_TORCH_INDEX = "https://download.pytorch.org/whl/cpu"


def engine_command(python: Path, *arguments: str | Path) -> list[str | Path]:
    return [python, ADDON_FOLDER / "__main__.py", *arguments]


@functools.cache
def requirements() -> tuple[str, ...]:
    project = tomllib.loads((ADDON_FOLDER / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return tuple(project["dependencies"])


@dataclass(frozen=True)
class Environment:
    home: Path  # the extension's user folder

    @property
    def folder(self) -> Path:
        # One for each Python version, with a short name for the sake of Windows' path limit.
        return self.home / f"py{sys.version_info.major}{sys.version_info.minor}"

    @property
    def python(self) -> Path:
        return self.folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")

    def is_ready(self) -> bool:
        """False too after an interrupted install, and when an update needs other packages or Blender has moved."""
        try:
            return self.python.exists() and self._receipt.read_text(encoding="utf-8") == _receipt_text()
        except OSError:
            return False

    def mark_ready(self, ready: bool) -> None:
        if ready:
            self._receipt.write_text(_receipt_text(), encoding="utf-8")
        else:
            self._receipt.unlink(missing_ok=True)

    def install_steps(self) -> list[Step]:
        pip: list[str | Path] = [self.python, "-m", "pip", "install", "--only-binary=:all:"]
        pip += ["--no-input", "--disable-pip-version-check", "--progress-bar=off"]
        torch = [name for name in requirements() if re.match(r"torch(?![\w.-])", name)]
        # Linux's ordinary torch brings gigabytes of CUDA libraries; elsewhere it is the CPU build already.
        source = ["--index-url", CPU_TORCH_INDEX] if sys.platform == "linux" else []
        return [
            Step("Creating the environment", [sys.executable, "-m", "venv", "--clear", self.folder]),
            Step("Installing PyTorch", [*pip, "--no-deps", *source, *torch], 0.05),
            Step("Installing the other packages", [*pip, *requirements()], 0.45),
            Step("Testing the engine", engine_command(self.python, "doctor"), 0.9),
        ]

    @property
    def _receipt(self) -> Path:
        return self.folder / "flashscan-receipt.txt"


def find_python(own: Path | None, home: Path) -> Path | None:
    """The user's own Python, else the installed engine's, else None."""
    environment = Environment(home)
    return own or (environment.python if environment.is_ready() else None)


def _receipt_text() -> str:
    return "\n".join([sys.base_prefix, *requirements()])


class Installation(Job):
    def __init__(self, environment: Environment) -> None:
        super().__init__()
        self.environment = environment
        environment.mark_ready(False)
        self.start(*environment.install_steps())

    def conclude(self) -> str:
        """Call when the job is done: marks the environment ready, and words the notice."""
        self.environment.mark_ready(True)
        return "The engine is installed."

    def failure(self) -> str:
        return (
            f"{self.progress.stage} failed: {super().failure().rstrip('.')}. "
            "Check the connection and the free disk space, then install again."
        )

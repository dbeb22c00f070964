"""The engine's private Python environment, and the jobs that install and remove it. The work is in `installer/`."""

import contextlib
import functools
import hashlib
import os
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import tomllib

from ..engine.formats.errors import InputError
from ..engine.formats.files import json_bytes, read_json, replace_files
from .job import Job

ADDON_FOLDER = Path(__file__).parents[1]
SAMPLE_FOLDER = ADDON_FOLDER / "sample"
_RECEIPT_FILE = "engine.json"

# "outdated": this version of the add-on needs other packages. "stranded": Blender has moved or been replaced.
Condition = Literal["ready", "missing", "outdated", "stranded"]


def engine_command(python: Path, *arguments: str | Path) -> list[str | Path]:
    return [python, ADDON_FOLDER / "__main__.py", *arguments]


def installer_command(*arguments: str | Path) -> list[str | Path]:
    return [sys.executable, "-P", ADDON_FOLDER / "backend" / "installer" / "__main__.py", *arguments]


def venv_python(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


@functools.cache
def _project() -> dict[str, Any]:
    return tomllib.loads((ADDON_FOLDER / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def requirements() -> tuple[str, ...]:
    return tuple(_project()["dependencies"])


def _gsplat() -> str:
    return _project()["optional-dependencies"]["cuda"][0]


@dataclass
class Site:
    """A place for environments. The names in it are short for the sake of Windows' limit on paths."""

    root: Path

    def __post_init__(self) -> None:
        self.slots = self.root / "e1", self.root / "e2"
        self.pythons, self.temporary, self.downloads = self.root / "py", self.root / "tmp", self.root / "cache"


@dataclass(frozen=True)
class Receipt:
    """Written once the environment has passed its test, so that one without it never counts."""

    folder: str
    base_python: str  # the interpreter that the environment was made from, and cannot run without
    requirements: list[str]
    card: str = ""
    reason: str = ""  # why the engine runs on the CPU; empty if it runs on the card
    lack: str = ""  # why it has no pretrained segmenter; empty if it has


@dataclass(frozen=True)
class Environment:
    home: Path  # the extension's user folder

    @property
    def sites(self) -> list[Site]:
        """On Windows the user folder's path may be too long for PyTorch, so there is a second place."""
        if sys.platform != "win32" or "LOCALAPPDATA" not in os.environ:
            return [Site(self.home)]
        name = hashlib.sha256(os.fsencode(self.home)).hexdigest()[:6]
        return [Site(self.home), Site(Path(os.environ["LOCALAPPDATA"], "FlashScan", name))]

    @property
    def python(self) -> Path:
        receipt = self.receipt()
        return venv_python(Path(receipt.folder) if receipt else self.sites[0].slots[0])

    @property
    def card_log(self) -> Path:
        """Exists if a route for the graphics card failed before the present engine was installed."""
        return self.home / "card-log.txt"

    def condition(self) -> Condition:
        receipt = self.receipt()
        if receipt is None:
            return "stranded" if (self.home / _RECEIPT_FILE).exists() else "missing"
        if not (os.path.exists(venv_python(Path(receipt.folder))) and os.path.exists(receipt.base_python)):
            return "stranded"
        return "ready" if receipt.requirements == [*requirements(), _gsplat()] else "outdated"

    def is_ready(self) -> bool:
        return self.condition() == "ready"

    def is_unfinished(self) -> bool:
        """An installation has begun and not ended well, or is going on."""
        return any(site.downloads.exists() for site in self.sites)

    def receipt(self) -> Receipt | None:
        """None too for one that came along when Blender copied its settings to a newer version."""
        try:
            receipt = Receipt(**read_json(self.home / _RECEIPT_FILE, ""))
            return receipt if any(Path(receipt.folder) in site.slots for site in self.sites) else None
        except (InputError, TypeError):
            return None

    def keep(self, receipt: Receipt) -> None:
        replace_files(self.home, {_RECEIPT_FILE: json_bytes(asdict(receipt))})

    def forget(self) -> None:
        (self.home / _RECEIPT_FILE).unlink(missing_ok=True)


def find_python(own: Path | None, home: Path) -> Path | None:
    """The user's own Python, else the installed engine's, else None."""
    environment = Environment(home)
    return own or (environment.python if environment.is_ready() else None)


@dataclass(frozen=True)
class Order:
    """What Blender tells the installer."""

    home: str
    progress_file: str
    use_card: bool
    requirements: list[str]
    gsplat: str
    test_arguments: list[str]  # for the new environment's Python
    segmenter_arguments: list[str] = field(default_factory=list)  # likewise
    compile_arguments: list[str] = field(default_factory=list)  # likewise


class Installation(Job):
    """The installer marks the environment ready itself, so one that outlives a crash of Blender still counts."""

    _verb = "install"

    def __init__(self, environment: Environment, use_card: bool = True, segmenter_folder: Path | None = None) -> None:
        super().__init__()
        self.environment, self._earlier = environment, environment.receipt()
        source = ["--from", str(segmenter_folder)] if segmenter_folder else []
        steps = ["doctor"], ["install-segmenter", *source], ["compile"]
        arguments = [[str(word) for word in engine_command(environment.python, *step)[1:]] for step in steps]
        order = Order(
            str(environment.home), str(self.progress_file), use_card, [*requirements()], _gsplat(), *arguments
        )
        (self.scratch / "order.json").write_bytes(json_bytes(asdict(order)))
        self.start("Looking at this computer", installer_command(self._verb, self.scratch / "order.json"))

    def poll(self) -> None:
        super().poll()
        # The receipt is written before the kernels are compiled, and nothing that happens then undoes it.
        if self.state in ("cancelled", "failed") and self.environment.receipt() not in (None, self._earlier):
            self.state = "done"

    def conclude(self) -> str:
        """The notice for a job that has ended well."""
        receipt = self.environment.receipt()
        device = receipt.card if receipt and not receipt.reason else "CPU"
        lack = f" {receipt.lack}" if receipt and receipt.lack else ""
        rest = " Compiling did not finish, so the first reconstruction takes longer." * (self.progress.state != "done")
        return f"The engine is installed, and runs on the {device}.{lack}{rest}"

    def failure(self) -> str:
        return self.progress.message or f"The installer stopped unexpectedly. {super().failure()}"

    def _ask_to_stop(self) -> None:
        if sys.platform == "win32" and self.process is not None and self.process.poll() is None:
            # Ending the installer alone would leave pip and the compilers running.
            with contextlib.suppress(OSError):
                end_tree = ["taskkill", "/T", "/F", "/PID", str(self.process.pid)]
                subprocess.Popen(end_tree, creationflags=subprocess.CREATE_NO_WINDOW)
                return
        super()._ask_to_stop()


class Removal(Installation):
    _verb = "remove"

    def conclude(self) -> str:
        return "The engine is removed."

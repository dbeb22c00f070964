"""A Windows under Wine, with Microsoft's C++ runtime, and a Python that is laid out as Blender 4.4 has it."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_PYTHON = "python=3.11"  # conda-forge's build for Windows, which brings Microsoft's runtimes along
_RUNTIMES = ("ucrtbase", "vcruntime140*", "msvcp140*", "vcomp140", "concrt140")
_PYTHONS_LIBRARIES = ("ffi-*", "libbz2", "libcrypto-*", "libexpat", "liblzma", "libssl-*", "sqlite3", "zlib")
# Wine's own stand-ins lack functions that numpy and torch call. The last three would ask for a screen or a download.
_OVERRIDES = (
    "ucrtbase,vcruntime140,vcruntime140_1,vcomp140,concrt140=n,b;msvcp140=n;mscoree,mshtml,winemenubuilder.exe="
)


class Unavailable(Exception):
    """What this computer lacks, and how to get it."""


@dataclass(frozen=True)
class Windows:
    folder: Path

    @property
    def drive(self) -> Path:
        return self.folder / "prefix" / "drive_c"

    @property
    def python(self) -> Path:
        return self.drive / "Program Files" / "Blender 4.4" / "4.4" / "python" / "bin" / "python.exe"

    def path(self, path: Path) -> str:
        """As Windows names it."""
        name = f"C:/{path.relative_to(self.drive)}" if path.is_relative_to(self.drive) else f"Z:{path}"
        return name.replace("/", "\\")

    def run(self, *command: str | Path, seconds: float = 600) -> int:
        """Its output is passed on through a pipe, as Python under Wine cannot open any other stream."""
        words = [self.path(word) if isinstance(word, Path) else word for word in command]
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as relay:
            streams = {"input": b"", "stdout": relay.stdin, "stderr": relay.stdin}
            try:
                return subprocess.run(["wine", *words], env=self._variables(), timeout=seconds, **streams).returncode
            finally:
                self.shut_down()  # Wine's services would hold the pipe open.

    def shut_down(self) -> None:
        """Ends the programs of this Windows, and of no other."""
        for option in ("--kill", "--wait"):
            subprocess.run(["wineserver", option], env=self._variables(), capture_output=True)

    def _variables(self) -> dict[str, str]:
        foreign = ("PYTHON", "PIP_FIND_LINKS", "VIRTUAL_ENV", "DISPLAY", "WAYLAND_DISPLAY", "BLENDER_", "HF_HOME")
        inherited = {name: text for name, text in os.environ.items() if not name.startswith(foreign)}
        wine = {"WINEPREFIX": str(self.drive.parent), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": _OVERRIDES}
        wine["KMP_AFFINITY"] = "disabled"  # Otherwise torch's OpenMP asks for NUMA nodes, which Wine 8 cannot tell.
        return inherited | wine | {"LC_ALL": "C.UTF-8", "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}


def windows_in(folder: Path) -> Windows:
    """Made on the first call, and again if that was interrupted."""
    windows, receipt = Windows(folder), folder / "ready"
    if not receipt.exists():
        conda = next(filter(None, map(shutil.which, ("micromamba", "mamba"))), None)
        if conda is None:
            raise Unavailable("Windows' Python comes from conda-forge: install micromamba.")
        _install_wine()
        shutil.rmtree(folder, ignore_errors=True)
        packages = folder / "conda"
        with _needing("Windows' Python could not be had from conda-forge."):
            channel = ["--override-channels", "--channel", "conda-forge", "--platform", "win-64"]
            _quietly(conda, "create", "--yes", "--prefix", packages, *channel, _PYTHON)
        if windows.run("winecfg", "-v", "win10"):
            raise Unavailable("Wine does not start here.")
        _copy(packages, _RUNTIMES, windows.drive / "windows" / "system32")
        _lay_out_python(packages, windows.python)
        shutil.rmtree(packages)
        receipt.touch()
    return windows


def download(*arguments: str | Path) -> None:
    """Windows' wheels, by this computer's pip, which is far faster."""
    with _needing("Windows' wheels could not be downloaded."):
        platform = ["--only-binary=:all:", "--platform=win_amd64", "--python-version=3.11"]
        _quietly(sys.executable, "-m", "pip", *arguments, *platform)


def _lay_out_python(packages: Path, python: Path) -> None:
    home = python.parents[1]
    for name in ("Lib", "DLLs"):
        shutil.copytree(packages / name, home / name)
    _copy(packages / "Library" / "bin", _PYTHONS_LIBRARIES, home / "DLLs")
    _copy(packages, ("python311", "zlib"), python.parent)
    shutil.copy(packages / "python.exe", python)
    _copy(packages, ("python3",), home.parents[1])  # where blender.exe would be


def _copy(source: Path, libraries: tuple[str, ...], target: Path) -> None:
    target.mkdir(exist_ok=True)
    for file in (file for pattern in libraries for file in source.glob(f"{pattern}.dll")):
        (target / file.name).unlink(missing_ok=True)
        shutil.copy(file, target)


def _install_wine() -> None:
    if shutil.which("wine") and shutil.which("wineserver"):
        return
    if sys.platform != "linux" or os.geteuid() or not shutil.which("apt-get"):
        raise Unavailable("Install Wine for x64. On Debian: apt-get install wine wine64")
    with _needing("Wine could not be installed."):
        _quietly("apt-get", "update")
        _quietly("apt-get", "install", "--yes", "--no-install-recommends", "wine", "wine64")


def _quietly(*command: str | Path) -> None:
    subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600, check=True)


@contextmanager
def _needing(lack: str) -> Iterator[None]:
    try:
        yield
    except subprocess.SubprocessError as error:
        raise Unavailable(f"{lack} {getattr(error, 'stderr', None) or error}") from error

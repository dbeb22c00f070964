"""What the choice of route depends on, and finding it out. That can take seconds, so never inside Blender."""

import csv
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from ...engine.formats.cpp_runtime import has_cpp_runtime

Version = tuple[int, ...]  # empty where unknown, which sorts below every version
_PATIENCE = 20  # seconds; nvidia-smi may have to wake a sleeping card


@dataclass(frozen=True)
class Machine:
    system: str  # as sys.platform
    processor: str  # "x64", "arm64", or what else the system calls it
    release: Version = ()  # of macOS, or of glibc on Linux
    python: Version = (3, 11)  # Blender's
    python_headers: bool = False
    card: str = ""  # the name of the best NVIDIA card
    capability: Version = ()
    driver: Version = ()
    toolkit: Version = ()
    toolkit_folder: str = ""
    compiler: bool = False  # for C++
    path_limit: int | None = None  # in characters
    cpp_runtime: bool = True  # Microsoft's; other systems need none


def this_machine() -> Machine:
    card, capability, driver = best_card()
    toolkit, toolkit_folder = _newest_toolkit() if card else ((), "")
    return Machine(
        system=sys.platform,
        processor=_processor(),
        release=_release(),
        python=sys.version_info[:2],
        python_headers=Path(sysconfig.get_path("include"), "Python.h").is_file(),
        card=card,
        capability=capability,
        driver=driver,
        toolkit=toolkit,
        toolkit_folder=toolkit_folder,
        compiler=bool(toolkit) and _has_compiler(),
        path_limit=_path_limit(),
        cpp_runtime=has_cpp_runtime(),
    )


def best_card() -> tuple[str, Version, Version]:
    """The name, compute capability and driver of the newest NVIDIA card."""
    # Old drivers refuse the whole question if it mentions the capability.
    for columns in ("name,driver_version,compute_cap", "name,driver_version"):
        rows = csv.reader(_answer("nvidia-smi", f"--query-gpu={columns}", "--format=csv,noheader").splitlines())
        cards = [(row[0].strip(), _version("".join(row[2:])), _version(row[1])) for row in rows if len(row) > 1]
        if cards:
            return max(cards, key=lambda card: card[1])
    return "", (), ()


def _newest_toolkit() -> tuple[Version, str]:
    """The toolkit that the user has named, else the newer of the usual one and the one on the PATH."""
    named = [os.environ.get("CUDA_HOME"), os.environ.get("CUDA_PATH")]
    nvcc = shutil.which("nvcc")
    usual = ["/usr/local/cuda", nvcc and str(Path(nvcc).resolve().parents[1])]
    for folders in (named, usual):
        answers = {folder: _answer(Path(folder, "bin", "nvcc"), "--version") for folder in folders if folder}
        found = [(_version(text.partition("release")[2]), folder) for folder, text in answers.items() if text]
        if found:
            return max(found, key=lambda toolkit: toolkit[0])
    return (), ""


def _has_compiler() -> bool:
    if sys.platform != "win32":
        return shutil.which(os.environ.get("CXX", "c++")) is not None
    finder = Path(os.environ.get("PROGRAMFILES(X86)", ""), "Microsoft Visual Studio", "Installer", "vswhere.exe")
    tools = "Microsoft.VisualStudio.Component.VC.Tools.x86.x64"
    return bool(_answer(finder, "-products", "*", "-requires", tools, "-property", "installationPath").strip())


def _processor() -> str:
    # An x64 Blender on an ARM Windows takes x64 packages, whatever the hardware says.
    name = sysconfig.get_platform().removeprefix("win-") if sys.platform == "win32" else platform.machine()
    return {"amd64": "x64", "x86_64": "x64", "aarch64": "arm64"}.get(name.lower(), name.lower())


def _release() -> Version:
    if sys.platform == "darwin":
        release = _version(platform.mac_ver()[0])
        return () if release == (10, 16) else release  # what every newer macOS tells an old program
    return _version(platform.libc_ver()[1]) if sys.platform == "linux" else ()


def _path_limit() -> int | None:
    if sys.platform != "win32":
        return None
    import winreg

    try:
        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"SYSTEM\CurrentControlSet\Control\FileSystem") as key:
            return None if winreg.QueryValueEx(key, "LongPathsEnabled")[0] else 259
    except OSError:
        return 259


def _answer(*command: str | Path) -> str:
    """Empty if the program is missing, fails or hangs."""
    try:
        return subprocess.run(command, capture_output=True, timeout=_PATIENCE, check=True).stdout.decode("latin-1")
    except (OSError, subprocess.SubprocessError):
        return ""


def _version(text: str) -> Version:
    found = re.search(r"\d+(\.\d+)*", text)
    return tuple(map(int, found[0].split("."))) if found else ()

"""What the commands of run.py need, found on the computer or installed under .venv."""

from __future__ import annotations

import ctypes.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TESTED_TORCH = "torch==2.13.0"
# The Pythons that Blender's module is built for, and the oldest Blender on each that the tests use.
BLENDERS = {"3.11": "bpy==4.5.*", "3.13": "bpy>=5.2"}
GLTF_VALIDATOR = "gltf-validator@2.0.0-dev.3.10"

# Blender's Linux wheel expects these of the system; a desktop has them, a server may not. Name to Debian package.
BLENDER_LIBRARIES = {
    "GL": "libgl1",
    "ICE": "libice6",
    "SM": "libsm6",
    "X11": "libx11-6",
    "Xext": "libxext6",
    "Xfixes": "libxfixes3",
    "Xi": "libxi6",
    "xkbcommon": "libxkbcommon0",
    "Xrender": "libxrender1",
}


def run(*command: str | Path, folder: Path = ROOT) -> None:
    status = subprocess.run([str(word) for word in command], cwd=folder).returncode
    if status:
        sys.exit(status)


def find_python(version: str) -> Path | None:
    """Each candidate is asked, since pyenv's stand-in for an inactive version is on the PATH but does not run."""
    question = "import ensurepip, sys; print('%d.%d' % sys.version_info[:2], sys.executable)"
    for candidate in _candidates(version):
        found, _, path = _answer(*candidate, "-c", question).partition(" ")
        if found == version:
            return Path(path)
    return None


def _candidates(version: str) -> Iterator[list[str]]:
    yield from ([sys.executable], [f"python{version}"], ["python3"], ["py", f"-{version}"])
    pyenv = Path(os.environ.get("PYENV_ROOT") or _answer("pyenv", "root") or Path.home() / ".pyenv")
    for pattern in (f"versions/{version}.*[0-9]/bin/python", f"versions/{version}.*[0-9]/python.exe"):
        yield from ([str(path)] for path in sorted(pyenv.glob(pattern)))
    yield [_answer("uv", "python", "find", "--no-project", version)]


def _answer(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def environment(name: str, base: Path, *installs: list[str]) -> Path:
    """The Python of .venv/`name`, installed anew if that was interrupted or what it depends on has changed."""
    folder = ROOT / ".venv" / name
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    receipt = folder / "receipt.txt"
    version = _answer(str(base), "--version")
    wanted = f"{ROOT}\n{version}\n{installs}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    if not (python.exists() and receipt.exists() and receipt.read_bytes() == wanted):
        print(f"Installing into {folder}. This takes a few minutes, once.", flush=True)
        receipt.unlink(missing_ok=True)
        if _answer(str(python), "--version") != version or not _answer(str(python), "-m", "pip", "--version"):
            run(base, "-m", "venv", "--clear", folder)
        pip = ["install", "--quiet", "--disable-pip-version-check", "--prefer-binary", "--no-compile"]
        for arguments in installs:
            run(python, "-m", "pip", *pip, *arguments)
        receipt.write_bytes(wanted)
    return python


def engine_environment() -> Path:
    fits = (3, 10) <= sys.version_info[:2] <= (3, 13)
    base = (
        Path(sys.executable) if fits else next(filter(None, map(find_python, ("3.13", "3.12", "3.11", "3.10"))), None)
    )
    if base is None:
        sys.exit("The engine needs Python 3.10 to 3.13. Install one of those.")
    return environment("engine", base, [TESTED_TORCH, "--editable", "."])


def development_environment(base: Path) -> Path:
    _install_blender_libraries()
    return environment("test", base, [TESTED_TORCH, "--editable", ".[test]"])


def addon_environment(base: Path, version: str) -> Path:
    """Enough for the add-on's tests, which need no torch."""
    packages = [BLENDERS[version], "assimp-py", "hypothesis", "pytest>=8"]
    return environment("addon", base, packages, ["--no-deps", "--editable", "."])


def gltf_validator() -> Path | None:
    """Khronos' validator, where there is an npm to install it."""
    prefix, npm = ROOT / ".venv" / "node", shutil.which("npm")
    folder = prefix / "node_modules" / "gltf-validator"
    if npm is None or shutil.which("node") is None:
        return None
    if not (folder / "package.json").exists():
        prefix.mkdir(parents=True, exist_ok=True)
        quietly = ["--no-audit", "--no-fund", "--no-save", "--ignore-scripts", "--loglevel=error"]
        run(npm, "install", "--prefix", prefix, *quietly, GLTF_VALIDATOR)
    return folder


def _install_blender_libraries() -> None:
    if sys.platform != "linux":
        return
    missing = [package for name, package in BLENDER_LIBRARIES.items() if not ctypes.util.find_library(name)]
    if not missing:
        return
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    if not all(map(shutil.which, [*as_root, "apt-get"])):
        print(f"Libraries seem to be missing. On Debian they are in: {' '.join(missing)}", file=sys.stderr)
        return
    run(*as_root, "apt-get", "update", "-qq")
    run(*as_root, "apt-get", "install", "-qq", "--yes", "--no-install-recommends", *missing)

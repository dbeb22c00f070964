"""Run Flash Scan from a fresh clone. Each command first installs what it needs, under .venv.

python3 scripts/run.py sample [OPTIONS]   reconstruct the built-in sample into results/sample
python3 scripts/run.py test [OPTIONS]     run the tests; OPTIONS go to pytest
python3 scripts/run.py lint               check style and types
"""

from __future__ import annotations

import ctypes.util
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCE_FOLDERS = ("backend", "engine", "operators", "panels", "scene")
TESTED_TORCH = "torch==2.13.0"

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


def install_blender_libraries() -> None:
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


def environment(name: str, project: str) -> Path:
    """The Python of .venv/`name`, installed anew if that was interrupted or what it depends on has changed."""
    folder = ROOT / ".venv" / name
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    receipt = folder / "receipt.txt"
    wanted = f"{ROOT}\n{TESTED_TORCH}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    if not (python.exists() and receipt.exists() and receipt.read_bytes() == wanted):
        print(f"Installing into {folder}. This takes a few minutes, once.", flush=True)
        venv.create(folder, clear=not python.exists(), symlinks=sys.platform != "win32", with_pip=True)
        pip = ["install", "--quiet", "--disable-pip-version-check", "--prefer-binary", "--no-compile"]
        run(python, "-m", "pip", *pip, TESTED_TORCH, "--editable", project)
        receipt.write_bytes(wanted)
    return python


def development_environment() -> Path:
    if sys.version_info[:2] not in ((3, 11), (3, 13)):
        sys.exit("The tests use Blender's Python module, which exists for Python 3.11 and 3.13. Use one of those.")
    install_blender_libraries()
    return environment("test", ".[test]")


def sample(options: list[str]) -> None:
    again = [] if "--overwrite" in options else ["--resume"]
    run(environment("engine", "."), "-m", "flashscan", "sample", "-o", ROOT / "results" / "sample", *again, *options)


def test(options: list[str]) -> None:
    run(development_environment(), "-m", "pytest", *options)


def lint(options: list[str]) -> None:
    python = development_environment()
    run(python, "-m", "ruff", "check", *options)
    run(python, "-m", "ruff", "format", "--check")
    # mypy names a package after its folder, and a clone may be called anything.
    with tempfile.TemporaryDirectory() as stage:
        for name in SOURCE_FOLDERS:
            shutil.copytree(ROOT / name, Path(stage, "flashscan", name), ignore=shutil.ignore_patterns("__pycache__"))
        for path in ROOT.glob("*.py"):
            shutil.copy(path, Path(stage, "flashscan"))
        settings = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(ROOT / ".mypy_cache")]
        run(python, "-m", "mypy", *settings, "flashscan", folder=Path(stage))


if __name__ == "__main__":
    commands = {"sample": sample, "test": test, "lint": lint}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        print(__doc__, file=sys.stderr)
        sys.exit(2)
    commands[sys.argv[1]](sys.argv[2:])

"""Try Flash Scan as on Windows, under Wine.

    python3 scripts/wine [--short | --keep]

It installs the extension into Windows' bpy, clicks Install Engine, reconstructs the sample, kills and resumes that job,
and imports the result. It needs an x64 Linux with Wine (which it installs itself as root on Debian) and micromamba,
and keeps its Windows in .venv/wine.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from windows import Unavailable, Windows, download, windows_in

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
USER_FOLDER = "Zoë's scans 壺"  # with a space, an accent, and a letter that Windows' western code page lacks
UNAVAILABLE = 77  # the exit status by which test runners mean "skipped"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--short", action="store_true", help="Only the checks that need neither PyTorch nor bpy")
    form.add_argument("--keep", action="store_true", help="Keep the last run's engine, as an update of the add-on does")
    options = parser.parse_args()
    try:
        windows = windows_in(ROOT / ".venv" / "wine")
        return short(windows) if options.short else whole(windows, options.keep)
    except Unavailable as lack:
        print(f"Not run. {lack}")
        return UNAVAILABLE


def short(windows: Windows) -> int:
    folder = _emptied(windows.drive / USER_FOLDER / "short")
    download("download", "--dest", folder / "wheels", "psutil")  # built for the stable ABI
    shutil.unpack_archive(_zip(folder), folder / "flashscan")
    return windows.run(windows.python, HERE / "short.py", folder)


def whole(windows: Windows, keep: bool) -> int:
    packages = windows.python.parents[1] / "Lib" / "site-packages"
    if not (packages / "bpy").exists():
        download("install", "--no-compile", "--target", packages, "bpy==4.5.*")
    if not keep:
        _emptied(windows.drive / USER_FOLDER / "profile")
    folder = _emptied(windows.drive / USER_FOLDER / "whole")
    return windows.run(windows.python, HERE / "whole.py", _zip(folder), folder.with_name("profile"), seconds=7200)


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def _zip(folder: Path) -> Path:
    build = [sys.executable, HERE.parent / "build_extension.py", "-o", folder / "flashscan.zip"]
    subprocess.run(build, stdout=subprocess.DEVNULL, check=True)
    return folder / "flashscan.zip"


if __name__ == "__main__":
    sys.exit(main())

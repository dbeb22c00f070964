"""Build and validate the extension's zip: python scripts/build_extension.py [-o FILE]. Needs the bpy module."""

from __future__ import annotations

import argparse
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import tomllib

ROOT = Path(__file__).resolve().parents[1]
FILES = ("blender_manifest.toml", "__init__.py", "__main__.py", "pyproject.toml", "LICENSE")
FOLDERS = ("backend", "engine", "operators", "panels", "sample", "scene")


def build(target: Path) -> None:
    tool = [sys.executable, str(_extension_tool())]
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as stage:
        # Only what is listed goes in, whatever else lies in the checkout.
        for name in FILES:
            shutil.copy(ROOT / name, stage)
        for name in FOLDERS:
            shutil.copytree(ROOT / name, Path(stage, name), ignore=shutil.ignore_patterns("__pycache__", ".*"))
        subprocess.run([*tool, "build", "--source-dir", stage, "--output-filepath", str(target)], check=True)
    subprocess.run([*tool, "validate", str(target)], check=True)


def _extension_tool() -> Path:
    """The script behind `blender --command extension`, found without starting Blender."""
    spec = importlib.util.find_spec("bpy")
    folders = [Path(folder) for folder in spec.submodule_search_locations or []] if spec else []
    for folder in folders:
        for tool in folder.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"):
            return tool
    raise SystemExit("Building the zip needs Blender's Python module: pip install bpy")


def main() -> None:
    version = tomllib.loads((ROOT / "blender_manifest.toml").read_text(encoding="utf-8"))["version"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist" / f"flashscan-{version}.zip")
    build(parser.parse_args().output.resolve())


if __name__ == "__main__":
    main()

"""Build the extension's zip, and validate it with Blender's own tool where the bpy module is installed."""

from __future__ import annotations

import argparse
import importlib.util
import re
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCE_FOLDERS = ("backend", "engine", "operators", "panels", "scene")
# Only this goes in, whatever else lies in the checkout. The installer reads its list of packages in pyproject.toml.
CONTENTS = (
    *("blender_manifest.toml", "__init__.py", "__main__.py", "pyproject.toml", "LICENSE", "sample/**/*"),
    *("docs/shooting.md", "docs/images/shooting-*.svg"),  # for the panel's How to Shoot
    *(f"{folder}/**/*.py" for folder in SOURCE_FOLDERS),
)


def build(target: Path) -> None:
    names = sorted(path.relative_to(ROOT) for pattern in CONTENTS for path in ROOT.glob(pattern) if path.is_file())
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name in names:
            if not any(part.startswith(".") for part in name.parts):
                archive.write(ROOT / name, name)


def _extension_tool() -> Path | None:
    """The script behind `blender --command extension`, found without starting Blender."""
    spec = importlib.util.find_spec("bpy")
    for folder in (spec and spec.submodule_search_locations) or []:
        for tool in Path(folder).glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"):
            return tool
    return None


def main(arguments: list[str]) -> None:
    # No tomllib, so that whichever Python a computer came with can build the zip.
    version = re.findall(r'(?m)^version = "(.*)"', (ROOT / "blender_manifest.toml").read_text(encoding="utf-8"))[0]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist" / f"flashscan-{version}.zip")
    target = parser.parse_args(arguments).output.resolve()
    build(target)
    tool = _extension_tool()
    if tool:
        subprocess.run([sys.executable, str(tool), "validate", str(target)], check=True)
    print(f"Built{' and validated' if tool else ''} {target}. Drag it into Blender.")


if __name__ == "__main__":
    main(sys.argv[1:])

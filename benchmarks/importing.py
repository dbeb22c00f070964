"""CPU time of importing many surfels into Blender, and of editing them: python benchmarks/importing.py RESULT

It repeats the surfels of a result folder up to --surfels, and keeps its meshes. Needs the bpy module, but no torch.
"""

from __future__ import annotations

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
ADDON = "bl_ext.user_default.flashscan"


def module(name: str) -> ModuleType:
    return importlib.import_module(f"{ADDON}.{name}")


def write_larger(source: Path, folder: Path, count: int) -> None:
    formats = module("engine.formats.result")
    few, random = formats.read_surfels(source), np.random.default_rng(0)
    chosen = random.integers(len(few.positions), size=count)
    many = formats.Surfels(**{name: values[chosen] for name, values in vars(few).items() if values is not None})
    many.positions += random.normal(size=(count, 3)) * many.scales.min(1, keepdims=True) / 4
    for name, content in formats.result_files(formats.read_result(source), many, formats.read_cameras(source)).items():
        (folder / name).write_bytes(content)
    shutil.copy(source / formats.MODEL_FILE, folder)


def measure(folder: Path) -> dict[str, float]:
    import bpy

    scans, seconds = module("scene.scans"), {}

    @contextmanager
    def timed(step: str) -> Iterator[None]:
        start = time.process_time()
        yield
        bpy.context.view_layer.update()
        seconds[step] = time.process_time() - start

    with timed("Import"):
        bpy.ops.flashscan.import_result(directory=str(folder), place=False)
    scan = scans.active_scan(bpy.context)
    with timed("Show the surfels"):
        scan.flashscan.show = "SURFELS"
    with timed("Pick a surfel"):
        camera = scans.cameras(scan)[0].matrix_basis
        bpy.ops.flashscan.pick_basis(origin=camera.translation, direction=-camera.col[2].xyz)
    scan.flashscan.show, scan.flashscan.view = "MESHES", "WEIGHTS"
    with timed("First weight map on the meshes"):
        for obj in scans.meshes(scan):
            module("scene.editing.inspecting").coat(scan, obj.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    with timed("Merge"):
        other = next(material for material in scans.materials(scan) if material != scans.active_basis(scan))
        bpy.ops.flashscan.merge_basis(into=other.name)
    bpy.context.view_layer.objects.active = scans.meshes(scan)[0]
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    with timed("New basis from every face"):
        bpy.ops.flashscan.new_basis()
    module("scene.editing.bases").shares(scan)
    with timed("The list's shares, 1000 times"):
        for _ in range(1000):
            module("scene.editing.bases").shares(scan)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="A result folder with meshes and at least two bases")
    parser.add_argument("--surfels", type=int, default=500_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["BLENDER_USER_RESOURCES"] = scratch  # before bpy loads, to spare your own profile
        import bpy

        archive, folder = Path(scratch, "flashscan.zip"), Path(scratch, "result")
        subprocess.run([sys.executable, ROOT / "scripts" / "build_extension.py", "-o", archive], check=True)
        bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
        try:
            folder.mkdir()
            write_larger(options.result, folder, options.surfels)
            seconds = measure(folder)
        finally:
            bpy.ops.preferences.addon_disable(module=ADDON)
    print(f"Blender {bpy.app.version_string}, {options.surfels} surfels, CPU seconds:")
    for step, taken in seconds.items():
        print(f"{taken:6.2f}  {step}")


if __name__ == "__main__":
    main()

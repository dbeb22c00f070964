"""How long Blender stands still while it follows a job: python benchmarks/polling.py RESULT

Needs the bpy module. RESULT is a finished result folder. Its surfels, repeated up to the most that a preview holds,
stand in for a running fit, and it is then imported as a job's result is. Times are the CPU's, for this thread.
"""

from __future__ import annotations

import argparse
import importlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

ADDON = "bl_ext.user_default.flashscan"
ROUNDS = 20


def module(name: str) -> Any:
    return importlib.import_module(f"{ADDON}.{name}")


def seconds(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


def largest_preview(folder: Path) -> Any:
    formats, previews = module("engine.formats.result"), module("engine.formats.preview")
    bases, surfels = formats.read_result(folder).bases, formats.read_surfels(folder)
    rows = np.arange(previews.MAX_PREVIEW_SURFELS) % len(surfels.positions)
    colors = surfels.weights @ np.array([basis.color for basis in bases])
    arrays = surfels.positions, surfels.rotations, surfels.scales, colors
    return previews.Preview(*(array[rows] for array in arrays), bases)


def measure(folder: Path, scratch: Path) -> dict[str, list[float]]:
    runs, watch = module("backend.reconstruction"), module("operators.watch")
    session = module("backend.session").session
    job = runs.Reconstruction(
        scratch / "no engine", runs.Run(folder, scratch, module("engine.formats.settings").Settings())
    )
    job.state = "running"  # with no process behind it
    watch.start(job)
    preview = largest_preview(folder)
    times: dict[str, list[float]] = {}

    def record(name: str, work: Callable[[], object]) -> None:
        times.setdefault(name, []).append(seconds(work))

    for _ in range(ROUNDS):
        module("engine.formats.preview").write_preview(scratch, preview)
        record("A tick with a new preview", watch.tick)
        record("Its vertices, at the next redraw", lambda: module("scene.preview.overlay").disc_vertices(job.preview))
        record("A tick without", watch.tick)
    session.job, session.finished, session.import_when_idle = None, folder, True
    while session.busy:
        record("The ticks that import", watch.tick)
    assert session.finished is None, session.notice
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path)
    folder = parser.parse_args().result.resolve()
    with tempfile.TemporaryDirectory() as name:
        os.environ["BLENDER_USER_RESOURCES"] = name
        import bpy  # only now, so that it takes the throw-away profile

        archive, builder = Path(name, "addon.zip"), Path(__file__).parents[1] / "scripts" / "build_extension.py"
        subprocess.run([sys.executable, builder, "-o", archive], check=True, stdout=subprocess.DEVNULL)
        bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
        times = measure(folder, Path(name))
        bpy.ops.preferences.addon_disable(module=ADDON)
    print(f"Blender {bpy.app.version_string}, milliseconds")
    for what, values in times.items():
        print(f"{what:<36} median {1000 * statistics.median(values):6.1f}   longest {1000 * max(values):6.1f}")


if __name__ == "__main__":
    main()

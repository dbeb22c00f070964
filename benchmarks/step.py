"""Where the time goes: `python benchmarks/step.py [CAPTURE]`, on an idle Linux or macOS machine.

Reconstructs the capture (the sample by default) and prints the time of each stage. Then it takes the finished fit and
prints the parts of a step, one thread against two, and time and peak memory at ten times the surfels and the pixels.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from flashscan.engine.capture.views import View
from flashscan.engine.commands.allocator import keep_freed_memory
from flashscan.engine.commands.loading import load_capture
from flashscan.engine.fit import palette
from flashscan.engine.fit.loop import train
from flashscan.engine.fit.parameters import Parameters
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.fit.surfels import split_surfels
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.jit import formula
from flashscan.engine.materials.discover import Discovery
from flashscan.engine.model.storage import load_model
from flashscan.engine.raster import cpu
from flashscan.engine.raster.select import choose_backend

QUALITY = PRESETS["standard"]
VIEWS, ROUNDS = 10, 4
CASES = {  # threads, times the surfels, times the pixels
    "Two threads": (2, 1, 1),
    "One thread": (1, 1, 1),
    "10× the surfels": (2, 10, 1),
    "10× the pixels": (2, 1, 10),
}


def enlarged(view: View, factor: float) -> View:
    size = round(view.camera.width * factor), round(view.camera.height * factor)
    color, mask = (None if x is None else cv2.resize(x.astype(np.float32), size) for x in (view.color, view.mask))
    return View(view.name, view.camera.resized(*size), color, mask)


def last_stage_of_fit(capture: Path, result: Path, surfels: int, pixels: int) -> StagedRecipe:
    loaded = load_capture(capture, resolution=QUALITY.resolution, cache_folder=result)
    scene = WorkingScene.of(loaded, choose_backend("cpu"))
    views = scene.capture.views[:: len(loaded.views) // VIEWS][:VIEWS]
    recipe, model = StagedRecipe(scene, QUALITY, 0), load_model(result)[0]
    shapes, labels = model.shapes, model.weights.argmax(1)
    recipe.surfels = Parameters(
        means=shapes.means, quats=shapes.quats, log_scales=shapes.scales.log(), opacity_logits=shapes.opacities.logit()
    )
    finishes = model.bases.principled_values()[:, 3:]
    recipe.bases = palette.adopt(recipe.surfels, Discovery(labels, model.materials()[:, :3], finishes), recipe.options)
    while missing := min(surfels * len(labels) - len(recipe.surfels), len(recipe.surfels)):
        split_surfels(recipe.surfels, torch.arange(missing))
    scene.capture = replace(scene.capture, views=[enlarged(view, math.sqrt(pixels)) for view in views])
    recipe._begin_pass()
    recipe.prepare(QUALITY.steps - 1)
    return recipe


def time_parts(recipe: StagedRecipe) -> Counter[str]:
    """Milliseconds a step."""
    parts = Counter[str]()

    def timed(function: Callable[..., Any], name: Callable[[Any], str]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            start, value = time.perf_counter(), function(*arguments)
            parts[name(arguments[0])] += (time.perf_counter() - start) * 1000 / (ROUNDS * VIEWS)
            return value

        return wrapper

    def one_round(_: None) -> None:
        list(train(recipe, 0, QUALITY.steps - VIEWS))

    one_round(None)
    for _ in range(ROUNDS):
        timed(one_round, lambda _: "in a pair")(None)
    in_a_pair, recipe.batch = parts.pop("in a pair"), 1  # The parts of steps that overlap would not add up.
    one_round(None)
    for way in ("forward", "backward"):
        setattr(cpu._Rasterize, way, staticmethod(timed(getattr(cpu._Rasterize, way), lambda _: "rasterizer")))
        name = lambda trace: trace.formula.function.__name__.strip("_").replace("_", " ")  # noqa: E731
        setattr(formula._Trace, way, timed(getattr(formula._Trace, way), name))
    for _ in range(ROUNDS):
        timed(one_round, lambda _: "step")(None)
    parts["the rest"] = 2 * parts["step"] - parts.total()
    parts["in a pair"] = in_a_pair
    return parts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capture", type=Path, nargs="?", default=Path(__file__).parents[1] / "sample")
    parser.add_argument("--result", type=Path, help="a standard result of this capture, to save making one")
    parser.add_argument("--case", choices=list(CASES), help="measure this one alone, in this process")
    arguments = parser.parse_args()
    if arguments.case:
        keep_freed_memory()
        recipe = last_stage_of_fit(arguments.capture, arguments.result, *CASES[arguments.case][1:])
        parts = time_parts(recipe)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        print(f"{arguments.case}: {len(recipe.surfels):,} surfels, peak {peak:.2f} GB", end="; ")
        print(f"a step is {parts['step'] / parts['rasterizer']:.2f}× the rasterizer")
        print("  ms:", ", ".join(f"{name} {spent:.1f}" for name, spent in parts.most_common()))
        return
    with tempfile.TemporaryDirectory() as folder:
        result = arguments.result or Path(folder) / "result"
        if not arguments.result:
            command = [sys.executable, "-m", "flashscan", "reconstruct", arguments.capture, "-o", result]
            subprocess.run([*command, "--device", "cpu"], check=True, capture_output=True)
        report = json.loads((result / "report.json").read_text())
        print(f"Whole run: {report['seconds']} s; stages {report['stage_seconds']}", flush=True)
        for case, (threads, _, _) in CASES.items():
            limits = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS"], str(threads))
            command = [sys.executable, __file__, arguments.capture, "--result", result, "--case", case]
            subprocess.run(command, check=True, env=os.environ | limits)


if __name__ == "__main__":
    main()

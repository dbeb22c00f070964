"""What each part of the fit contributes: `python -m benchmarks.ablation CAPTURE [ours|paper]`.

CAPTURE needs test views with passes, as `sample` has. Each row is a short fit with one part switched off, scored on
its surfels.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from flashscan.engine.capture.pose_files.transforms import read_frames
from flashscan.engine.commands.allocator import keep_freed_memory
from flashscan.engine.commands.loading import load_capture
from flashscan.engine.fit.loop import Recipe, train
from flashscan.engine.fit.options import FIT
from flashscan.engine.fit.paper.options import PAPER
from flashscan.engine.fit.paper.recipe import PaperRecipe
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.model import surface
from flashscan.engine.model.render import Picture, Renderer
from flashscan.engine.raster.select import choose_backend

from .metrics import Figures, Passes, compare, read_true_views
from .tables import table

RECIPES = {
    "ours": (StagedRecipe, FIT, replace(PRESETS["standard"], steps=1000, resolution=400, surfels=30_000)),
    "paper": (PaperRecipe, PAPER, replace(PRESETS["standard"], steps=1500, resolution=200, surfels=12_000)),
}
# Changes to the recipe's options.
ROWS: dict[str, dict[str, dict[str, Any]]] = {
    "ours": {
        "Everything": {},
        "No bounce light or shadows": {"indirect_light": False},
        "No slope loss": {"slope_weight": 0.0},
        "No weighting by brightness": {"dark": 1e3, "metal_weight": (1.0, 0.0)},
        "No slide": {},
        "No fade": {},
    },
    "paper": {
        "Everything": {},
        "No specular weight": {"specular_gain": 0.0},
        "Softmax at temperature 1": {"temperature": 1.0},
        "No sparsity": {"surfel_entropy_weight": 0.0, "image_entropy_weight": 0.0},
        "No mask loss": {"mask_weight": 0.0},
        "No basis control": {"basis_control_from": math.inf},
    },
}
# These two define how a stored surfel is drawn, so they are constants and no options.
SURFACE_CONSTANTS = {"No slide": ("SLIDE", 0.0), "No fade": ("FULLY_FACING", 1e-3)}
SHOWN = ("psnr", "normal_degrees", "color_delta_e", "materials", "purity")


def run_row(capture: Path, method: str, row: str) -> Figures:
    if row in SURFACE_CONSTANTS:
        constant, value = SURFACE_CONSTANTS[row]
        assert hasattr(surface, constant), constant
        setattr(surface, constant, value)
    keep_freed_memory()
    kind, options, quality = RECIPES[method]
    with tempfile.TemporaryDirectory() as folder:
        loaded = load_capture(capture, resolution=quality.resolution, cache_folder=Path(folder))
        recipe = kind(WorkingScene.of(loaded, choose_backend("cpu")), quality, 0, replace(options, **ROWS[method][row]))
        for _ in train(recipe, seed=0):
            pass
    figures = _score(recipe, capture / "transforms_test.json")
    return {name: figures[name] for name in SHOWN}


def _score(recipe: Recipe, transforms: Path) -> Figures:
    scene = recipe.scene
    renderer = Renderer(recipe.model(), scene.backend.rasterize)
    pictures = (renderer.draw(frame.camera.in_frame(scene.origin, scene.unit)) for frame in read_frames(transforms))
    return compare(read_true_views(transforms), [_passes(picture, scene.unit) for picture in pictures])


def _passes(picture: Picture, unit: float) -> Passes:
    planes = vars(picture) | {"basis": picture.weights.argmax(0), "depth": picture.depth * unit}
    return {name: (plane.movedim(0, -1) if plane.ndim == 3 else plane).numpy() for name, plane in planes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("capture", type=Path)
    parser.add_argument("method", nargs="?", choices=ROWS, default="ours")
    arguments = parser.parse_args()
    rows, quality = {}, RECIPES[arguments.method][2]
    for row in ROWS[arguments.method]:
        # A process each: constants are compiled into the kernels.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            rows[row] = pool.apply(run_row, (arguments.capture, arguments.method, row))
    size = f"{quality.steps:,} steps, at most {quality.resolution} pixels and {quality.surfels:,} surfels"
    print(table(f"`{arguments.capture.resolve().name}`, {arguments.method}: {size}", rows))


if __name__ == "__main__":
    main()

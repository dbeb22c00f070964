"""What each part of the fit contributes: `python benchmarks/ablation.py CAPTURE [ours|paper]`.

CAPTURE needs test views with passes, as `sample` has. Each row is a short fit with one part switched off.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import pkgutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from flashscan.engine.capture.pose_files.transforms import read_frames
from flashscan.engine.commands.loading import load_capture
from flashscan.engine.fit.allocator import keep_freed_memory
from flashscan.engine.fit.loop import Recipe, train
from flashscan.engine.fit.paper.recipe import PaperRecipe
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.formats.srgb import linear_to_srgb, srgb_to_linear
from flashscan.engine.model import render
from flashscan.engine.raster.select import choose_backend
from PIL import Image
from scipy.ndimage import binary_erosion
from skimage.color import deltaE_ciede2000, rgb2lab

# Steps, pixels across the subject, and surfels.
RECIPES = {"ours": (StagedRecipe, 1000, 400, 30_000), "paper": (PaperRecipe, 1500, 200, 12_000)}
# Constants to override, by their path under flashscan.engine.
ROWS: dict[str, dict[str, dict[str, object]]] = {
    "ours": {
        "Everything": {},
        "No bounce light or shadows": {"fit.recipe.TRACE_AT": (2.0,)},
        "No slide": {"model.surface.SLIDE": 0.0},
        "No fade": {"model.surface.FULLY_FACING": 1e-3},
        "No slope loss": {"fit.recipe.SLOPE": 0.0},
        "No weighting by brightness": {"fit.picture.DARK": 1e3, "fit.picture.METAL_WEIGHT": (1.0, 0.0)},
        "No shared materials": {"fit.recipe.DISCOVER_AT": ()},
    },
    "paper": {
        "Everything": {},
        "No specular weight": {"fit.paper.losses.SPECULAR_GAIN": 0.0},
        "Softmax at temperature 1": {"fit.paper.recipe.TEMPERATURE": 1.0},
        "No sparsity": {"fit.paper.recipe.SURFEL_ENTROPY": 0.0, "fit.paper.recipe.IMAGE_ENTROPY": 0.0},
        "No mask loss": {"fit.paper.recipe.MASK": 0.0},
        "No basis control": {"fit.paper.recipe.BASIS_CONTROL_FROM": math.inf},
    },
}


def score(recipe: Recipe, capture: Path) -> str:
    """PSNR on black; then, inside the outline, normal error, colour error, bases over 0.5% and their purity."""
    scene, psnr, pixels = recipe.scene, [], []
    renderer = render.Renderer(recipe.model(), scene.backend.rasterize)
    for frame in read_frames(capture / "transforms_test.json"):
        picture = renderer.draw(frame.camera.in_frame(scene.origin, scene.unit))
        stem = (capture / frame.file_path).with_suffix("")
        rgba, truth = torch.tensor(np.array(Image.open(f"{stem}.png")) / 255).permute(2, 0, 1), np.load(f"{stem}.npz")
        error = linear_to_srgb(picture.rgb.minimum(picture.alpha)) - linear_to_srgb(srgb_to_linear(rgba[:3]) * rgba[3])
        psnr.append(-10 * error.square().mean().log10().item())
        inside = binary_erosion(rgba[3] > 0.99, np.ones((3, 3)))
        normal, color = (torch.tensor(truth[name][inside]).float() for name in ("normal", "base_color"))
        angle = torch.cosine_similarity(normal, picture.normal[:, inside].T).clamp(-1, 1).acos().rad2deg()
        labs = (rgb2lab(linear_to_srgb(x).numpy()) for x in (color, picture.base_color[:, inside].T))
        pixels.append([angle, deltaE_ciede2000(*labs), picture.weights.argmax(0)[inside], truth["basis"][inside]])
    angle, color_error, basis, true_basis = np.concatenate(pixels, 1)
    table = np.histogram2d(basis, true_basis, np.arange(-0.5, 64))[0] / len(basis)
    figures = f"{np.mean(psnr):.1f} | {angle.mean():.1f} | {color_error.mean():.1f}"
    return f"{figures} | {(table.sum(1) > 0.005).sum()} | {table.max(1).sum():.2f}"


def run_row(capture: Path, method: str, name: str) -> None:
    for path, value in ROWS[method][name].items():
        module, constant = path.rsplit(".", 1)
        constants = vars(pkgutil.resolve_name(f"flashscan.engine.{module}"))
        assert constant in constants, path
        constants[constant] = value
    render.BOUNCE_SAMPLES = 4
    keep_freed_memory()
    kind, steps, resolution, surfels = RECIPES[method]
    with tempfile.TemporaryDirectory() as folder:
        scene = WorkingScene.of(
            load_capture(capture, resolution=resolution, cache_folder=Path(folder)), choose_backend("cpu")
        )
    recipe = kind(scene, replace(PRESETS["standard"], steps=steps, surfels=surfels), 0)
    for _ in train(recipe, seed=0):
        pass
    print(f"| {name} | {score(recipe, capture)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capture", type=Path)
    parser.add_argument("method", nargs="?", choices=list(ROWS), default="ours")
    arguments = parser.parse_args()
    print("| Fit | PSNR | Normals, ° | Colour, ΔE | Bases | Purity |\n|---|---|---|---|---|---|", flush=True)
    for name in ROWS[arguments.method]:
        # A process each: constants are compiled into the kernels.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(run_row, (arguments.capture, arguments.method, name))


if __name__ == "__main__":
    main()

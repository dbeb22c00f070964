"""Times the CPU rasterizer: `python benchmarks/raster.py [SCENE ...]`. NUMBA_NUM_THREADS sets the threads."""

from __future__ import annotations

import argparse
import statistics
import time
from dataclasses import dataclass

import numba
import numpy as np
import torch
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.raster.cpu import rasterize
from flashscan.engine.raster.interface import SurfelShapes
from torch import Tensor

DISTANCE = 4.0  # from the camera to the middle of a unit sphere


@dataclass(frozen=True)
class Scene:
    surfels: int
    width: int
    height: int
    coverage: float  # the sphere's share of the image
    features: int
    extras: bool


SCENES = {
    "full": Scene(50_000, 400, 400, 0.5, 16, True),
    "fit": Scene(60_000, 400, 350, 0.25, 6, False),
    "fit-200": Scene(15_000, 200, 175, 0.25, 6, False),
    "fit-100": Scene(3_750, 100, 88, 0.25, 6, False),
    "fit-800": Scene(240_000, 800, 700, 0.25, 6, False),
}


def build(scene: Scene) -> tuple[SurfelShapes, Tensor, Camera]:
    """Mostly opaque surfels of σ 0.7 to 2 pixels, lying on a sphere in random order."""
    random = np.random.default_rng(0)
    radius = np.sqrt(scene.coverage * scene.width * scene.height / np.pi)  # pixels
    focal = radius * np.sqrt(DISTANCE**2 - 1)
    normals = random.normal(size=(scene.surfels, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    x, y, z = normals.T
    arrays = (
        normals,
        np.stack([1 + z, -y, x, 0 * z], 1),
        random.uniform(0.7, 2.0, (scene.surfels, 2)) * DISTANCE / focal,
        random.uniform(0.6, 1.0, scene.surfels),
        random.uniform(size=(scene.surfels, scene.features)),
    )
    *shape, features = (torch.tensor(array, dtype=torch.float32, requires_grad=True) for array in arrays)
    pose = np.eye(4)
    pose[2, 3] = DISTANCE
    camera = Camera(scene.width, scene.height, focal, focal, scene.width / 2, scene.height / 2, pose)
    return SurfelShapes(*shape), features, camera


def measure(scene: Scene, repeats: int) -> list[tuple[float, float]]:
    """Milliseconds forward and backward, for each repeat after one that warms up."""
    shapes, features, camera = build(scene)
    screen = torch.zeros(scene.surfels, 2)
    upstream: list[Tensor] = []
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        raster = rasterize(shapes, features, camera, extras=scene.extras, screen_gradient=screen)
        middle = time.perf_counter()
        images = [image for image in vars(raster).values() if image is not None]
        upstream = upstream or [torch.randn_like(image) for image in images]
        torch.autograd.grad(images, [*vars(shapes).values(), features], upstream)
        times.append((1000 * (middle - start), 1000 * (time.perf_counter() - middle)))
    return times[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=f"any of {', '.join(SCENES)}; all by default")
    parser.add_argument("--repeats", type=int, default=20)
    arguments = parser.parse_args()
    if set(arguments.scenes) - set(SCENES) or arguments.repeats < 1:
        parser.error(f"give at least one repeat, and scenes from {', '.join(SCENES)}")
    print(f"{numba.get_num_threads()} threads; milliseconds, the median of {arguments.repeats} runs and the best")
    print(
        f"{'scene':8} {'surfels':>8} {'pixels':>8} {'features':>8} {'forward':>8} {'backward':>8} {'both':>8}     best"
    )
    for name in arguments.scenes or SCENES:
        scene = SCENES[name]
        times = measure(scene, arguments.repeats)
        totals = [sum(pair) for pair in times]
        figures = [*map(statistics.median, (*zip(*times, strict=True), totals)), min(totals)]
        size = f"{scene.width}x{scene.height}"
        print(f"{name:8} {scene.surfels:8} {size:>8} {scene.features:8}", *(f"{figure:8.1f}" for figure in figures))


if __name__ == "__main__":
    main()

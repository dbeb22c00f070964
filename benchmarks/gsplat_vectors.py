"""Checks the reference and the CPU kernels against outputs and gradients recorded from gsplat 1.5.3's own kernels.

Usage: python benchmarks/gsplat_vectors.py FOLDER, where FOLDER holds the recordings as .npz files.
Prints each error as a share of its tolerance, and exits with status 1 if any is above one.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.raster import cpu, reference
from flashscan.engine.raster.interface import Rasterizer, SurfelShapes
from torch import Tensor

Vectors = dict[str, Tensor]

IMAGE_TOLERANCES = {
    "colors": 2e-4,
    "alphas": 5e-5,
    "normals": 5e-5,
    "distort": 1e-4,
    "median": 1e-5,
    "surf_normals": 1e-3,
}
ARRAY_TOLERANCE = 1e-3  # of a gradient's largest magnitude
ROW_TOLERANCE = 2e-2  # of a surfel's gradient norm plus the median norm
SHAPE = ("means", "quats", "scales", "opacities")


def camera_of(vectors: Vectors) -> Camera:
    (fx, _, cx), (_, fy, cy), _ = vectors["Ks"][0].tolist()
    return Camera(
        int(vectors["width"]), int(vectors["height"]), fx, fy, cx, cy, vectors["viewmats"][0].double().numpy()
    )


def render(rasterize: Rasterizer, vectors: Vectors, leaves: Vectors, screen: Tensor) -> Vectors:
    """Our planes, arranged as gsplat's outputs."""
    camera = camera_of(vectors)
    shapes = SurfelShapes(leaves["means"], leaves["quats"], leaves["scales"][:, :2], leaves["opacities"])
    near = float(vectors["near_plane"])
    raster = rasterize(shapes, leaves["colors"][0], camera, extras=True, screen_gradient=screen, near=near)
    assert raster.distortion is not None and raster.median is not None
    alpha, colours = raster.alpha[..., None], raster.features.permute(1, 2, 0)
    if "backgrounds" in leaves:
        colours = colours + (1 - alpha) * leaves["backgrounds"]
    depth = raster.depth[..., None] / alpha.clamp(min=1e-10)
    rotation = vectors["viewmats"][0, :3, :3]

    x, y = torch.meshgrid(torch.arange(camera.width) + 0.5, torch.arange(camera.height) + 0.5, indexing="xy")
    rays = torch.stack([(x - camera.cx) / camera.fx, (y - camera.cy) / camera.fy, torch.ones_like(x)], -1)
    points = depth * (rays @ rotation)
    crossed = torch.linalg.cross(points[2:, 1:-1] - points[:-2, 1:-1], points[1:-1, 2:] - points[1:-1, :-2])
    return {
        "colors": torch.cat([colours, depth], -1),
        "alphas": alpha,
        "normals": raster.normal.permute(1, 2, 0) @ rotation,
        "distort": raster.distortion[..., None],
        "median": raster.median[..., None],
        "surf_normals": torch.nn.functional.pad(torch.nn.functional.normalize(crossed, dim=-1), (0, 0, 1, 1, 1, 1)),
    }


def pose_errors(vectors: Vectors, prefix: str, gradients: Vectors, world_normals: Tensor, upstream: Tensor) -> float:
    """The rasterizers give the camera no gradient, but moving it rigidly is moving every surfel the other way.

    So the surfels' gradients must add up to the recorded one, along the six rigid motions of the world.
    """
    pose, recorded = vectors["viewmats"][0], vectors[f"{prefix}_viewmats"][0]
    by_motion = pose.T @ recorded  # of the loss by G, where the pose becomes pose · (1 + G)
    twisted = by_motion - by_motion.T
    expected = torch.cat([by_motion[:3, 3], twisted[[2, 0, 1], [1, 2, 0]]])

    quats, d_quats, d_means = vectors["quats"], gradients["quats"], gradients["means"]
    spin = quats[:, :1] * d_quats[:, 1:] - d_quats[:, :1] * quats[:, 1:] + quats[:, 1:].cross(d_quats[:, 1:], dim=1)
    torque = (vectors["means"].cross(d_means, dim=1) + spin / 2).sum(0)
    torque -= world_normals.cross(upstream, dim=-1).sum((0, 1))  # the way back to the world turns with the camera
    return float((torch.cat([d_means.sum(0), torque]) - expected).abs().max() / recorded.abs().max()) / ARRAY_TOLERANCE


def errors(rasterize: Rasterizer, vectors: Vectors) -> Iterator[tuple[str, float]]:
    """Each recorded quantity, and our error as a share of its tolerance."""
    leaves = {
        name: vectors[name].clone().requires_grad_() for name in (*SHAPE, "colors", "backgrounds") if name in vectors
    }
    screen = torch.zeros(len(vectors["means"]), 2)
    images = render(rasterize, vectors, leaves, screen)
    upstream = {name: vectors[f"up_{name}"].reshape(image.shape) for name, image in images.items()}
    for name, image in images.items():
        stable = vectors["stable_surf_normals" if name == "surf_normals" else "stable"]
        error = (image.detach() - vectors[f"out_{name}"].reshape(image.shape))[stable].abs().max()
        yield f"out_{name}", float(error) / IMAGE_TOLERANCES[name]

    for prefix, normals, outputs in (
        ("grad", "normals", list(images)[:-1]),
        ("sngrad", "surf_normals", ["surf_normals"]),
    ):
        names = [name for name in leaves if f"{prefix}_{name}" in vectors]
        loss = torch.stack([(images[name] * upstream[name]).sum() for name in outputs]).sum()
        found = torch.autograd.grad(loss, [leaves[name] for name in names], retain_graph=True)
        gradients = dict(zip(names, found, strict=True)) | {"gradient_2dgs": screen[None]}
        for name, gradient in gradients.items():
            expected = vectors[f"{prefix}_{name}"]
            yield f"{prefix}_{name}", float((gradient - expected).abs().max() / expected.abs().max()) / ARRAY_TOLERANCE
            if name in SHAPE:
                misses, norms = (rows.reshape(len(rows), -1).norm(dim=1) for rows in (gradient - expected, expected))
                yield (
                    f"{prefix}_{name} rows",
                    float((misses / (norms + norms[norms > 0].median())).max()) / ROW_TOLERANCE,
                )
        yield f"{prefix}_viewmats", pose_errors(vectors, prefix, gradients, images[normals].detach(), upstream[normals])


def wrong_radii(vectors: Vectors) -> int:
    """Of the reference. The kernels keep no radii, only bounds inside them."""
    shapes = SurfelShapes(vectors["means"], vectors["quats"], vectors["scales"][:, :2], vectors["opacities"])
    size = int(vectors["width"]), int(vectors["height"])
    radii = reference.project(
        shapes, vectors["viewmats"][0], vectors["Ks"][0], *size, float(vectors["near_plane"])
    ).radii
    return int((radii != vectors["meta_radii"][0]).sum())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    files = sorted(parser.parse_args().folder.glob("*.npz"))
    if not files:
        parser.error("the folder holds no .npz file")
    failures = 0
    for file in files:
        with np.load(file) as arrays:
            vectors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        radii = wrong_radii(vectors)
        failures += radii
        print(f"\n{file.stem}: {radii} wrong radii\n  {'':24} reference       cpu")
        for (name, plain), (_, fast) in zip(
            errors(reference.rasterize, vectors), errors(cpu.rasterize, vectors), strict=True
        ):
            passed = plain <= 1 and fast <= 1
            failures += not passed
            print(f"  {name:24} {plain:9.3f} {fast:9.3f}{'' if passed else '  FAILED'}")
    print(f"\n{failures} failures")
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())

"""Score a result against its scene's test views: `python -m benchmarks.score CAPTURE RESULT`.

CAPTURE is the sample, or a posed capture from `benchmarks.scenes`. The asset is model.glb as Cycles renders it.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import bpy
import numpy as np
from flashscan.engine.formats.result import MODEL_FILE, read_report
from mathutils.bvhtree import BVHTree

from .metrics import Figures, TrueView, compare, read_passes, read_true_views, subject_size
from .studio import Studio, leave

SAMPLES = 64  # per pixel; cheaper than the denoiser
MOST_POINTS = 20_000  # whose distance to the meshes is measured


def score_asset(capture: Path, result: Path) -> Figures:
    views = read_true_views(capture / "transforms_test.json")
    first = views[0]
    studio = Studio(first.passes["alpha"].shape[::-1], first.angle_x, first.watts, SAMPLES)
    bpy.ops.import_scene.gltf(filepath=str(result / MODEL_FILE))
    no_flash = read_report(result).get("light") == "ordinary"
    figures = compare(views, [studio.shoot(view.pose, view.light_position) for view in views], no_flash)
    return figures | (_distances(views) if "depth" in first.passes else {})


def score_surfels(capture: Path, result: Path) -> Figures:
    figures = _compare_surfels(capture / "transforms_test.json", result)
    if (relit := capture / "transforms_relight.json").exists():
        figures["psnr_relit"] = _compare_surfels(relit, result)["psnr"]
    return figures


def _compare_surfels(transforms: Path, result: Path) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "flashscan", "render", result, "--cameras", transforms, "-o", folder]
        subprocess.run([*command, "--passes", "--device", "cpu"], check=True, stdout=subprocess.DEVNULL)
        return compare(read_true_views(transforms), [read_passes(path) for path in sorted(Path(folder).glob("*.npz"))])


def _distances(views: list[TrueView]) -> Figures:
    """From true points to the nearest of the meshes in Blender's scene, in thousandths of the subject's size."""
    vertices, faces = [], []
    for item in bpy.context.scene.objects:
        if item.type == "MESH":
            faces += [[len(vertices) + corner for corner in face.vertices] for face in item.data.polygons]
            vertices += [item.matrix_world @ vertex.co for vertex in item.data.vertices]
    bvh, points = BVHTree.FromPolygons(vertices, faces), np.concatenate([view.points() for view in views])
    distances = [bvh.find_nearest(point)[3] for point in points[:: len(points) // MOST_POINTS + 1]]
    median, p95 = np.percentile(distances, [50, 95]) * 1000 / subject_size(views)
    return {"distance_median": float(median), "distance_p95": float(p95)}


SCORERS = {"asset": score_asset, "surfels": score_surfels}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.score", description=__doc__)
    parser.add_argument("capture", type=Path)
    parser.add_argument("result", type=Path, help="the result folder")
    parser.add_argument("--only", choices=SCORERS)
    options = parser.parse_args()
    for needed in (options.capture / "transforms_test.json", options.result / MODEL_FILE):
        if not needed.is_file():
            parser.error(f"{needed} does not exist")
    kinds = [options.only] if options.only else SCORERS
    figures = {kind: SCORERS[kind](options.capture, options.result) for kind in kinds}
    print(json.dumps(figures), flush=True)  # on one line, the last: Blender prints too


if __name__ == "__main__":
    main()
    leave()

"""Time and peak memory of loading a large capture: python benchmarks/loading.py [--photos 600] [--preset standard]

It writes one 12-megapixel JPEG with its mask and links it under many names, with poses and lens distortion.
Peak memory needs Linux or macOS.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
from flashscan.engine.commands.loading import load_capture
from flashscan.engine.formats.settings import PRESETS

WIDTH, HEIGHT = 4032, 3024


def write_capture(folder: Path, photos: int, span: float) -> None:
    random = np.random.default_rng(0)
    picture = cv2.resize(random.integers(30, 200, (HEIGHT // 16, WIDTH // 16, 3), np.uint8), (WIDTH, HEIGHT))
    cv2.imwrite(str(folder / "photo.jpg"), picture + random.integers(0, 8, picture.shape, np.uint8))
    mask = np.zeros((HEIGHT, WIDTH), np.uint8)
    cv2.circle(mask, (WIDTH // 2, HEIGHT // 2), int(span * WIDTH / 2), (255,), -1)
    cv2.imwrite(str(folder / "mask.png"), mask)
    (folder / "images").mkdir()
    (folder / "masks").mkdir()
    frames = []
    for index in range(photos):
        os.link(folder / "photo.jpg", folder / "images" / f"{index}.jpg")
        os.link(folder / "mask.png", folder / "masks" / f"{index}.png")
        cos, sin = np.cos(index), np.sin(index)
        pose = [[-sin, 0, cos, 4 * cos], [cos, 0, sin, 4 * sin], [0, 1, 0, 0], [0, 0, 0, 1]]
        frames.append({"file_path": f"images/{index}.jpg", "transform_matrix": pose})
    content = {"w": WIDTH, "h": HEIGHT, "fl_x": 3000, "k1": 0.05, "frames": frames}
    (folder / "transforms.json").write_text(json.dumps(content), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=600)
    parser.add_argument("--preset", choices=PRESETS, default="standard")
    parser.add_argument("--span", type=float, default=0.4, help="the subject's share of the frame; 0.4 is the worst")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_capture(folder, options.photos, options.span)
        wall, cpu = time.perf_counter(), time.process_time()
        capture = load_capture(folder, resolution=PRESETS[options.preset].resolution, cache_folder=folder / "work")
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    camera = capture.views[0].camera
    print(f"{len(capture.views)} views of {camera.width}×{camera.height}")
    print(f"{wall:.1f} s, {cpu:.1f} s of CPU, peak memory {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()

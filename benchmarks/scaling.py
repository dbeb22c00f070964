"""The cost of ten times the photos or pixels: `python -m benchmarks.scaling PHOTOS OUT photos|pixels [options]`.

PHOTOS is a folder of JPEGs. More pixels are those photos enlarged. More photos are each one as seen by a camera that
was turned a little, which needs nothing but its focal length. Compare with a run on PHOTOS themselves, with the same
options of `reconstruct`. Needs Linux or macOS.
"""

import math
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np
from flashscan.engine.capture.images.photos import open_photo
from PIL import Image
from scipy.spatial.transform import Rotation

TIMES = 10
TURN = 0.04  # of the frame's width: enough for the copies not to be taken for the same photo


def write_larger(photo: Path, folder: Path) -> None:
    with Image.open(photo) as image:
        width, height = (round(side * math.sqrt(TIMES) / 8) * 8 for side in image.size)
        larger = cv2.resize(np.asarray(image), (width, height), interpolation=cv2.INTER_CUBIC)
        Image.fromarray(larger).save(folder / photo.name, quality=92, exif=image.getexif())


def write_turned(photo: Path, folder: Path) -> None:
    with Image.open(photo) as image:
        (width, height), pixels, exif = image.size, np.asarray(image), image.getexif()
    focal = (open_photo(photo, photo.name).exif.focal_per_diagonal or 1) * math.hypot(width, height)
    lens = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
    for copy in range(TIMES):
        angle = 2 * math.pi * copy / TIMES
        turn = Rotation.from_rotvec(np.array([math.cos(angle), math.sin(angle), 0]) * TURN * width / focal)
        warp = lens @ turn.as_matrix() @ np.linalg.inv(lens)
        turned = cv2.warpPerspective(pixels, warp, (width, height), borderMode=cv2.BORDER_REPLICATE)
        Image.fromarray(turned).save(folder / f"{photo.stem}-{copy}.jpg", quality=92, exif=exif)


def main(photos: str, output: str, more: str, *options: str) -> None:
    write, capture = {"photos": write_turned, "pixels": write_larger}[more], Path(output, "capture")
    capture.mkdir(parents=True)
    for photo in sorted(Path(photos).iterdir()):
        write(photo, capture)
    start, result = time.perf_counter(), Path(output, "result")
    subprocess.run([sys.executable, "-m", "flashscan", "reconstruct", capture, "-o", result, *options], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{time.perf_counter() - start:.0f} s, {sum(os.times()[2:4]):.0f} CPU-seconds, {peak / 1e9:.1f} GB")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The README's close-up: `python -m benchmarks.closeup CAPTURE RESULT PICTURE`, with the scene `lettering`.

It sets a part of a test view, which the fit never saw, beside the asset as Cycles renders it from there.
"""

import argparse
from pathlib import Path

import bpy
import numpy as np
from flashscan.engine.formats.result import MODEL_FILE
from flashscan.engine.formats.srgb import linear_to_srgb
from PIL import Image, ImageDraw, ImageFont

from .metrics import read_true_views
from .studio import Studio, leave

WINDOW = np.s_[250:560, 170:610]
ZOOM, SAMPLES = 1.5, 16


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.closeup", description=__doc__)
    for name in ("capture", "result", "picture"):
        parser.add_argument(name, type=Path)
    options = parser.parse_args()
    view = read_true_views(options.capture / "transforms_test.json")[0]
    studio = Studio(view.passes["alpha"].shape[::-1], view.angle_x, view.watts, SAMPLES, denoise=True)
    bpy.ops.import_scene.gltf(filepath=str(options.result / MODEL_FILE))
    halves = []
    for title, passes in (("Simulated photo", view.passes), ("Asset", studio.shoot(view.pose, view.light_position))):
        half = Image.fromarray(np.rint(255 * linear_to_srgb(passes["rgb"][WINDOW].clip(0, 1))).astype(np.uint8))
        half = half.resize((int(half.width * ZOOM), int(half.height * ZOOM)), Image.Resampling.LANCZOS)
        ImageDraw.Draw(half).text((12, 8), title, "white", ImageFont.load_default(22), stroke_width=2, stroke_fill=0)
        halves.append(np.pad(half, ((0, 0), (2, 2), (0, 0))))
    Image.fromarray(np.hstack(halves)).save(options.picture, quality=90)


if __name__ == "__main__":
    main()
    leave()

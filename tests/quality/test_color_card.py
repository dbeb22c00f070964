"""A camera with wrong colours, a flash of unknown power and a ColorChecker, through a whole reconstruction."""

import json
import shutil
from pathlib import Path

import numpy as np
from flashscan.engine.capture.color.chart import ALBEDOS
from flashscan.engine.formats.srgb import linear_to_srgb, srgb_to_linear
from PIL import Image

CAMERA = np.array([[0.95, 0.17, 0.06], [0.09, 0.8, 0.08], [0.05, 0.12, 0.55]])  # warm, with dull colours
WHITE = 0.7  # what the scenes' flash makes of a white card at the subject


def shot(linear):
    return np.rint(255 * linear_to_srgb((linear @ CAMERA.T).clip(0, 1))).astype(np.uint8)


def test_the_colours_are_true(reconstruct_and_score, tmp_path):
    capture = shutil.copytree(Path(__file__).parent / "hollows", tmp_path / "capture")
    for path in (capture / "train").glob("*.png"):
        rgba = np.array(Image.open(path))
        burnt = (rgba[..., :3] == 255).any(2, keepdims=True)
        rgba[..., :3] = np.where(burnt, 255, shot(srgb_to_linear(rgba[..., :3] / 255)))
        Image.fromarray(rgba).save(path)
    poses = json.loads((path := capture / "transforms_train.json").read_text())
    path.write_text(json.dumps({key: value for key, value in poses.items() if key != "flash_watts"}))
    chart = np.full((300, 400, 3), 0.2)
    chart[64:236, 74:326] = 0.03
    for index, albedo in enumerate(ALBEDOS):
        top, left = 73 + 40 * (index // 6), 83 + 40 * (index % 6)
        chart[top : top + 34, left : left + 34] = albedo
    Image.fromarray(shot(WHITE * chart)).save(card := tmp_path / "card.png")

    settings = {"preset": "draft", "pictures": "photographs", "color_card": str(card)}
    assert reconstruct_and_score(capture, "--only", "asset", **settings)["asset"]["color_delta_e"] < 2

"""A hand-made result, far from unit scale: one large matte disc that faces the camera."""

import json

import numpy as np
import pytest
from flashscan.engine.cli import main
from flashscan.engine.commands.render import picture_stems
from flashscan.engine.formats.files import replace_files
from flashscan.engine.formats.result import Basis, PhotoCamera, Result, Surfels, result_files
from flashscan.engine.formats.srgb import linear_to_srgb
from PIL import Image

CENTRE, DISTANCE, COLOR = (500.0, -200.0, 30.0), 400.0, (0.6, 0.3, 0.1)


@pytest.fixture
def result(tmp_path):
    bases = [Basis("Unused", (0, 0, 1), 0.2, 1.0), Basis("Orange matte", COLOR, 0.9, 0.0)]
    watts = 4 * np.pi**2 * DISTANCE**2  # A white Lambertian surface would show 1.
    record = Result(bases, "principled", (0, 0, 0), watts, CENTRE, unit=100.0)
    surfel = [CENTRE, (1, 0, 0, 0), (40, 40), 0.5, (0, 1), (1, 1, 1), (0, 0)]
    pose = np.eye(4)
    pose[:3, 3] = np.add(CENTRE, (0, 0, DISTANCE))
    camera = PhotoCamera("photos/a.b.JPG", 41, 31, 40, 40, 20.5, 15.5, pose)
    replace_files(tmp_path, result_files(record, Surfels(*(np.array([part], float) for part in surfel)), [camera]))
    return tmp_path


def render(result):
    return main(["render", str(result), "--cameras", str(result / "cameras.json"), "-o", str(result / "r"), "--passes"])


def centre_pixel(result):
    with np.load(result / "r" / "a.b.npz") as passes:
        return {name: passes[name][15, 20] for name in passes}


def test_passes_and_picture_mean_what_the_manual_says(result):
    assert render(result) == 0
    pixel = centre_pixel(result)
    assert pixel.pop("basis") == 1
    rgb = pixel.pop("rgb")
    assert rgb == pytest.approx(0.5 * np.array(COLOR), abs=0.015)
    expected = dict(alpha=0.5, normal=[0, 0, 1], depth=DISTANCE, base_color=COLOR, roughness=0.9, metallic=0)
    assert pixel == {name: pytest.approx(value, rel=1e-3, abs=1e-3) for name, value in expected.items()}
    with Image.open(result / "r" / "a.b.png") as picture:
        assert picture.size == (41, 31)
        assert picture.getpixel((20, 15)) == pytest.approx([*(255 * linear_to_srgb(rgb / 0.5)), 127.5], abs=1)


def test_a_frames_light_beats_the_files_and_replaces_an_earlier_render(result):
    assert render(result) == 0
    near = centre_pixel(result)["rgb"]
    cameras = json.loads((result / "cameras.json").read_text())
    cameras["frames"][0]["light_position"] = [0, 0, -DISTANCE]
    (result / "cameras.json").write_text(json.dumps(cameras))
    assert render(result) == 0
    assert centre_pixel(result)["rgb"] == pytest.approx(near / 4, rel=0.01)


@pytest.mark.parametrize("name", ["a.b.png", "a.b.npz"])
def test_a_file_of_the_users_is_not_replaced(result, name, capsys):
    (result / "r").mkdir()
    Image.new("RGB", (2, 2)).save(result / "r" / name, "PNG")
    assert render(result) == 2
    assert f"{name}: exists" in capsys.readouterr().err


def test_stems_are_distinct_and_stay_in_the_folder():
    paths = ["./test/test_000", "x/a.jpg", "y\\A.CR2", "../../up.png", "shot.001", "", "C:drive"]
    assert picture_stems(paths) == ["test_000", "a", "A_2", "up", "shot.001", "frame", "drive"]

import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flashscan.engine.formats import result
from flashscan.engine.formats.errors import InputError
from flashscan.engine.formats.files import replace_files
from hypothesis import given, settings
from hypothesis import strategies as st
from plyfile import PlyData

FORMAT_1 = Path(__file__).with_name("result-format-1")  # Never regenerate it: every later release must open it.

RECORD = result.Result(
    [result.Basis("Red glossy", (0.5, 0.0, 0.0), 0.25, 0.0), result.Basis("Gold métal", (1.0, 0.75, 0.25), 0.5, 1.0)],
    "principled",
    light_position=(0.25, -0.5, 0.0),
    flash_watts=300.0,
    origin=(1.0, 2.0, 3.0),
    unit=4.0,
    settings={"preset": "draft"},
)
SURFELS = result.Surfels(
    positions=np.array([[1.0, 2, 3], [-4, 5, 6]]),
    rotations=np.array([[1.0, 0, 0, 0], [0.6, 0, 0.8, 0]]),
    scales=np.array([[0.5, 0.25], [1, 2]]),
    opacities=np.array([0.25, 1.0]),
    weights=np.array([[1.0, 0], [0.25, 0.75]]),
    detail=np.array([[1.0, 1, 1], [0.5, 1, 1.5]]),
    uv=np.array([[0.1, 0.2], [0.3, 0.4]]),
)
CAMERA = result.PhotoCamera("day 1/a.jpg", 40, 30, 50.0, 51.0, 19.5, 16.0, np.eye(4)[[1, 2, 0, 3]])


@pytest.fixture
def folder(tmp_path):
    replace_files(tmp_path, result.result_files(RECORD, SURFELS, [CAMERA]))
    return tmp_path


def read_all(folder):
    return result.read_result(folder), result.read_surfels(folder), result.read_cameras(folder)


@pytest.mark.parametrize("written_by_format_1", [False, True])
def test_what_was_written_is_read(folder, written_by_format_1):
    record, surfels, (camera,) = read_all(FORMAT_1 if written_by_format_1 else folder)
    assert record == RECORD
    assert surfels.finish is None
    for name in vars(SURFELS).keys() - {"finish"}:
        np.testing.assert_allclose(getattr(surfels, name), getattr(SURFELS, name), atol=1e-6)
        assert getattr(surfels, name).dtype == np.float32
    np.testing.assert_equal(vars(camera), vars(CAMERA))


def test_a_finish_is_stored_where_there_is_one(tmp_path):
    finish = np.array([[0.5, 1], [0.25, 0]])
    replace_files(tmp_path, result.result_files(RECORD, replace(SURFELS, finish=finish), [CAMERA]))
    np.testing.assert_array_equal(result.read_surfels(tmp_path).finish, finish)
    assert PlyData.read(tmp_path / "surfels.ply", mmap=False)["vertex"]["finish_1"].tolist() == [1, 0]


def test_an_independent_reader_finds_a_gaussian_splat(folder):
    first = PlyData.read(folder / "surfels.ply", mmap=False)["vertex"][0]
    assert [0.5 + 0.2820948 * first[f"f_dc_{i}"] for i in range(3)] == pytest.approx([0.7354, 0, 0], abs=1e-4)
    assert 1 / (1 + np.exp(-first["opacity"])) == pytest.approx(0.25)
    assert np.exp([first[f"scale_{i}"] for i in range(3)]) == pytest.approx([0.5, 0.25, 0.0025])
    assert [first[f"rot_{i}"] for i in range(4)] == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flashscan_format": result.FORMAT_VERSION + 1}, "Update Flash Scan"),
        ({"flashscan_format": None}, "not written by Flash Scan"),
        ({"unit": 0}, "damaged"),
        ({"origin": [0, float("nan"), 0]}, "damaged"),
        ({"bases": []}, "damaged"),
        ({"bases": [{}] * 65}, "limit of 64 materials"),
        ({"settings": json.loads("[" * 70 + "]" * 70)}, "limit of 64 levels"),
        ({"flash_watts": 1e39}, "damaged"),
        ({"bases": [{"name": "Red"}]}, "'color' is missing"),
    ],
)
def test_a_bad_record_names_its_file_and_cause(folder, change, message):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=rf"result\.json: .*{message}"):
        result.read_result(folder)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1],
        lambda data: data.replace(b"vertex 2", b"vertex 999999"),
        lambda data: data.replace(b"weight_1", b"weight_9"),
        lambda data: data[:-4] + np.float32("nan").tobytes(),
    ],
)
def test_damaged_surfels_are_refused(folder, damage):
    path = folder / "surfels.ply"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"surfels\.ply: is damaged"):
        result.read_surfels(folder)


def test_too_many_surfels_are_refused_by_the_header(folder):
    path = folder / "surfels.ply"
    path.write_bytes(path.read_bytes().replace(b"vertex 2", b"vertex 2000001"))
    with pytest.raises(InputError, match=r"surfels\.ply: is over the limit of 2,000,000"):
        result.read_surfels(folder)


@pytest.mark.skipif(os.name == "nt", reason="needs pipes and links")
@pytest.mark.parametrize("name", ["result.json", "surfels.ply", "model.glb", "report.png", "log.txt", "checkpoint.npz"])
@pytest.mark.parametrize("make", [lambda path: os.mkfifo(path), lambda path: path.symlink_to(FORMAT_1 / path.name)])
def test_links_and_pipes_are_refused(folder, name, make):
    (folder / name).unlink(missing_ok=True)
    make(folder / name)
    with pytest.raises(InputError, match=f"{name}: is a link or a special file"):
        result.read_result(folder)


@settings(max_examples=100)
@given(
    st.sampled_from(["result.json", "cameras.json"]),
    st.randoms(use_true_random=False),
    st.sampled_from([None, True, 0, -1, 1e308, 1e-320, 10**400, float("nan"), "", "../a", [], {}, [[]], [{}]]),
)
def test_any_value_in_any_place_is_read_or_explained(tmp_path_factory, name, random, value):
    folder = shutil.copytree(FORMAT_1, tmp_path_factory.getbasetemp() / "replaced", dirs_exist_ok=True)
    content = inner = json.loads((folder / name).read_text("utf-8"))
    while inner and isinstance(inner, dict | list) and (inner is content or random.random() < 0.8):
        holder, key = inner, random.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
        inner = holder[key]
    holder[key] = value
    (folder / name).write_text(json.dumps(content))
    try:
        record, _, cameras = read_all(folder)
    except InputError as error:
        assert str(error).startswith(str(folder))
    else:
        assert np.isfinite(np.float32([1 / record.unit, record.flash_watts, *record.origin])).all()
        assert all(np.isfinite(np.linalg.inv(camera.transform_matrix[:3, :3])).all() for camera in cameras)


@settings(max_examples=150)
@given(st.sampled_from(["result.json", "surfels.ply", "cameras.json"]), st.floats(0, 1), st.binary(max_size=3))
def test_any_damage_is_read_or_explained(tmp_path_factory, name, place, patch):
    folder = shutil.copytree(FORMAT_1, tmp_path_factory.getbasetemp() / "damaged", dirs_exist_ok=True)
    data = (folder / name).read_bytes()
    at = int(place * len(data))
    (folder / name).write_bytes(data[:at] + patch + data[at + 2 :])
    with suppress(InputError):
        record, surfels, _ = read_all(folder)
        assert surfels.weights.shape == (len(surfels.positions), len(record.bases))
        assert all(np.isfinite(values).all() for values in vars(surfels).values() if values is not None)

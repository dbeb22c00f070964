"""What release 0.1.0 offered and wrote, through the API and the command line. tests/addon has Blender's side."""

import json

import numpy as np
import pytest
from flashscan.engine import api, cli
from flashscan.tests.released import files, surface
from PIL import Image


@pytest.fixture
def released(tmp_path):
    return files.unpack(tmp_path)


def resume(released, name):
    return cli.main(["reconstruct", str(released / "capture"), "-o", str(released / name), *files.OPTIONS, "--resume"])


def test_the_api_keeps_its_names_and_signatures():
    assert not files.promised("api") - set(surface.api_lines())


def test_the_command_line_keeps_its_commands_and_flags():
    assert not files.promised("command") - set(surface.command_lines())


def test_a_result_opens_with_the_documented_fields(released):
    scan = api.open_result(released / "result")
    assert (scan.folder, scan.model) == (released / "result", released / "result" / "model.glb")
    stored = json.loads((scan.folder / "result.json").read_text())["bases"]
    assert [[b.name, list(b.color), b.roughness, b.metallic] for b in scan.bases] == [
        [b["name"], b["color"], b["roughness"], b["metallic"]] for b in stored
    ]
    count = scan.report["surfels"]
    widths = {"positions": 3, "rotations": 4, "scales": 2, "weights": len(stored), "detail": 3, "uv": 2}
    for name, width in widths.items():
        assert getattr(scan.surfels, name).shape == (count, width)
    assert scan.surfels.opacities.shape == (count,)
    frames = json.loads((scan.folder / "cameras.json").read_text())["frames"]
    for camera, frame in zip(scan.cameras, frames, strict=True):
        for key in ("file_path", "transform_matrix", "w", "h", "fl_x", "fl_y", "cx", "cy"):
            assert np.array_equal(getattr(camera, key), frame[key])


def test_a_loaded_capture_has_the_documented_fields():
    capture = api.load_capture(cli.SAMPLE, api.Settings(preset="draft"))
    view = capture.views[0]
    camera = view.camera
    assert isinstance(capture.warnings, list) and view.name.startswith("train/train_000")
    assert view.color.shape == (camera.height, camera.width, 3) and view.mask.shape == view.color.shape[:2]
    assert view.color[view.mask == 1].any() and not view.color[view.mask == 0].any()
    assert min(camera.fx, camera.fy, camera.cx, camera.cy) > 0 and camera.world_to_camera.shape == (4, 4)


def test_a_result_renders_as_it_did(released):
    arguments = ["render", released / "result", "--cameras", released / "first.json", "-o", released / "again"]
    assert cli.main(list(map(str, arguments))) == 0
    (picture,) = (released / "render").glob("*.png")
    then, now = (np.asarray(Image.open(released / name / picture.name), float) for name in ("render", "again"))
    assert np.abs(now - then)[then[..., 3] > 127].mean() < 2  # of 255


def test_a_result_is_already_finished(released, capsys):
    def contents():
        return {path: path.read_bytes() for path in (released / "result").rglob("*") if path.is_file()}

    before = contents()
    assert resume(released, "result") == 0
    assert "already finished" in capsys.readouterr().out and contents() == before


def test_a_job_resumes_with_its_own_poses_and_masks(released):
    before = files.poses_and_masks(released / "job")
    assert resume(released, "job") == 0
    files.assert_finished(released / "job", before)
    resumed, whole = (api.open_result(released / name) for name in ("job", "result"))
    poses = [[camera.transform_matrix for camera in scan.cameras] for scan in (resumed, whole)]
    assert np.allclose(*poses, atol=0.02)  # The release solved both alike, and stereo only adjusts them.
    assert len(resumed.bases) > 1

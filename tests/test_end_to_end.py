"""The sample through the real command line: start, terminate, resume, render."""

import json
import os
import subprocess
import sys
import time
from unittest.mock import Mock

import numpy as np
import pytest
import trimesh
from flashscan.engine.cli import SAMPLE, main
from flashscan.engine.formats.progress import Progress, read_progress
from flashscan.engine.formats.result import read_cameras, read_report, read_result, read_surfels
from flashscan.engine.mesh.tsdf import NoSurface
from PIL import Image

OPTIONS = ["--preset", "draft", "--steps", "100", "--faces", "4000", "--holdout", "12", "--device", "cpu"]


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a terminated process at once, without a word")
def test_terminate_resume_and_render(tmp_path, monkeypatch, capsys):
    out, progress_file = tmp_path / "my résult", tmp_path / "progress.json"
    command = ["reconstruct", str(SAMPLE), "-o", str(out), *OPTIONS, "--progress-file", str(progress_file)]
    with subprocess.Popen([sys.executable, "-m", "flashscan", *command], stderr=subprocess.PIPE, text=True) as job:
        try:
            while job.poll() is None and (read_progress(progress_file) or Progress()).stage != "Making meshes":
                time.sleep(0.02)
        finally:
            job.terminate()
        said = job.communicate(timeout=60)[1]
    assert job.returncode == 1 and "--resume" in said, said
    assert read_progress(progress_file).state == "cancelled"
    assert (out / "checkpoint.npz").exists()

    assert main(command) == 2
    assert main([*command, "--resume", "--seed", "1"]) == 2
    with monkeypatch.context() as patch:
        patch.setattr("flashscan.engine.commands.reconstruct.build_mesh", Mock(side_effect=NoSurface))
        assert main([*command, "--resume"]) == 2
    assert len(read_surfels(out).positions) and not (out / "model.glb").exists()
    assert read_report(out)["verdict"]["grade"] == "failed"

    capsys.readouterr()
    assert main([*command, "--resume", "--progress", "json"]) == 0
    messages = [Progress(**json.loads(line)) for line in capsys.readouterr().out.splitlines()]
    assert [message.state for message in messages] == ["running"] * (len(messages) - 1) + ["done"]
    assert [message.fraction for message in messages] == sorted(message.fraction for message in messages)
    assert read_progress(progress_file).state == "done"
    assert not (out / "checkpoint.npz").exists()

    result, surfels, report = read_result(out), read_surfels(out), read_report(out)
    assert (report["surfels"], report["bases"]) == surfels.weights.shape
    assert report["device"] == "cpu" and report["seconds"] > 0 and report["holdout_psnr_object"] > 15
    assert sum(material["share"] for material in report["materials"]) == pytest.approx(1, abs=1e-3)
    assert len(cameras := read_cameras(out)) == 48
    with Image.open(out / "photos" / "0047.jpg") as photo:
        assert photo.size == (cameras[47].w, cameras[47].h)
    assert surfels.uv.any()
    with Image.open(out / "report.png") as sheet:
        assert np.asarray(sheet).std() > 20

    meshes = trimesh.load(out / "model.glb")
    assert {mesh.visual.material.name for mesh in meshes.geometry.values()} <= {basis.name for basis in result.bases}
    assert meshes.bounds[:, 1] == pytest.approx([0, 1.13], abs=0.1)  # The vase's height, along glTF's +Y.

    views, renders = SAMPLE / "transforms_test.json", tmp_path / "renders"
    assert main(["render", str(out), "--cameras", str(views), "-o", str(renders), "--passes"]) == 0
    with np.load(SAMPLE / "test" / "test_000.npz") as true, np.load(renders / "test_000.npz") as drawn:
        subject, covered = true["basis"] > 0, drawn["alpha"] > 0.5
        assert (subject & covered).sum() / (subject | covered).sum() > 0.9
        assert np.median((true["normal"] * drawn["normal"]).sum(-1)[subject]) > np.cos(np.radians(10))
        assert np.median(abs(true["base_color"] - drawn["base_color"])[subject]) < 0.05

"""The Python API, and through it the ways in which a job ends early."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from flashscan.engine import api
from flashscan.engine.cli import SAMPLE
from flashscan.engine.commands import reconstruct
from flashscan.engine.commands.job import Job
from flashscan.engine.commands.running import run_job
from flashscan.engine.commands.tracker import Tracker
from flashscan.engine.fit import checkpoint, recipe
from flashscan.engine.formats.preview import read_preview
from flashscan.engine.formats.progress import send_request
from flashscan.engine.formats.settings import PRESETS

SETTINGS = api.Settings(preset="draft", steps=40, faces=1000)


@pytest.fixture
def capture(tmp_path, monkeypatch):
    """A quarter of the sample, fitted at a quarter of its size."""
    monkeypatch.setitem(PRESETS, "draft", replace(PRESETS["draft"], resolution=64, surfels=2000, texture_size=256))
    monkeypatch.setattr(checkpoint, "COPY_SECONDS", 0)
    poses = json.loads((SAMPLE / "transforms_train.json").read_text())
    poses["frames"] = poses["frames"][::4]
    (tmp_path / "capture" / "train").mkdir(parents=True)
    for photo in sorted((SAMPLE / "train").iterdir())[::4]:
        shutil.copy(photo, tmp_path / "capture" / "train")
    (tmp_path / "capture" / "transforms_train.json").write_text(json.dumps(poses))
    return tmp_path / "capture"


@pytest.fixture
def at_step(monkeypatch):
    """Calls the function stored under a step's number, once, before that step."""
    events, prepare = {}, recipe.StagedRecipe.prepare

    def prepare_after_event(self, step):
        events.pop(step, lambda recipe: None)(self)
        prepare(self, step)

    monkeypatch.setattr(recipe.StagedRecipe, "prepare", prepare_after_event)
    return events


def test_a_capture_loads_and_stays_untouched(capture):
    before = sorted(capture.rglob("*"))
    views = api.load_capture(str(capture), SETTINGS).views
    assert len(views) == 12 and views[0].color.shape == (views[0].camera.height, views[0].camera.width, 3)
    assert sorted(capture.rglob("*")) == before
    with pytest.raises(api.InputError, match="holds no result.json"):
        api.open_result(capture)


def test_a_job_that_is_told_to_finish_leaves_a_result_and_can_go_on(capture, tmp_path, at_step):
    out, previews, messages = tmp_path / "out", [], []
    at_step[9] = lambda _: (previews.append(read_preview(out)), send_request(out, "finish"))
    run_job(Job(capture, out, SETTINGS, preview=True), Tracker())
    early = api.open_result(out)
    assert early.report["stopped_at"] == 0.3  # Step 9's batch ends at 12.
    assert early.model.is_file() and len(early.bases) > 1
    assert abs(previews[0].positions.mean(0) - early.surfels.positions.mean(0)).max() < 0.05
    assert read_preview(out) is None

    (out / "photos" / "0001.jpg").write_text("mine")
    shutil.copy(out / "photos" / "0000.jpg", out / "photos" / "0012.jpg")
    whole = api.reconstruct(capture, out, SETTINGS, resume=True, progress=messages.append)
    assert "stopped_at" not in whole.report and messages[-1].state == "done"
    assert (out / "photos" / "0001.jpg").read_text() == "mine"
    assert len(list((out / "photos").iterdir())) == len(whole.cameras) == 12


def test_later_stages_run_again_alone_and_give_the_same_files(capture, tmp_path, at_step):
    def files():
        names = "model.glb", "surfels.ply", "stage-fit.npz", "stage-mesh.npz", "report.png"
        return [(out / name).read_bytes() for name in names]

    out, settings = tmp_path / "out", replace(SETTINGS, holdout=6)
    first, whole = api.reconstruct(capture, out, settings), files()
    at_step[0] = lambda _: pytest.fail("fitted again")
    api.reconstruct(capture, out, replace(settings, faces=300), redo="mesh")
    with np.load(out / "stage-mesh.npz") as mesh:
        assert 200 < len(mesh["faces"]) <= 300
    assert files()[-1] != whole[-1]
    for stage in ("mesh", "textures"):
        again = api.reconstruct(capture, out, settings, redo=stage)
        assert files() == whole and again.report["warnings"] == first.report["warnings"]
        assert all(again.report[key] == first.report[key] for key in ("holdout_psnr_object", "shape", "materials"))

    damages = {
        "stage-mesh.npz": {"faces": lambda x: x + 1, "face_basis": lambda x: -1 - x, "vertices": np.zeros_like},
        "stage-fit.npz": {
            "weights": lambda x: x[1:],
            "log_exposures": lambda x: x[1:],
            "photo_rounds": lambda x: x + 1,
            "means": lambda x: x.astype(np.float64),
            "lit": lambda x: x * np.nan,
            "quats": np.zeros_like,
            "warnings": lambda x: np.array([print], object),
        },
    }
    for file, changes in damages.items():
        with np.load(out / file) as stored:
            good = dict(stored)
        for name, change in changes.items():
            np.savez(out / file, **good | {name: change(good[name])})
            with pytest.raises(api.InputError, match=f"{file}: is damaged"):
                api.reconstruct(capture, out, settings, redo="textures")
    assert files()[:2] == whole[:2]


def test_a_long_capture_is_meshed_and_textured_from_some_of_its_photos(capture, tmp_path, monkeypatch):
    monkeypatch.setattr(reconstruct, "MESH", replace(reconstruct.MESH, most_photos=7))
    result = api.reconstruct(capture, out := tmp_path / "out", SETTINGS)
    with np.load(out / "stage-mesh.npz") as mesh:
        assert 2 < mesh["seeing"].max() <= 7 < len(result.cameras)
    first = result.model.read_bytes()
    assert api.reconstruct(capture, out, SETTINGS, redo="mesh").model.read_bytes() == first


def test_a_card_that_runs_out_of_memory_hands_over_to_the_cpu(capture, tmp_path, at_step, monkeypatch):
    def run_out(_):
        raise torch.cuda.OutOfMemoryError("simulated")

    cpu, asked, restarted = reconstruct.choose_backend("cpu"), [], []
    monkeypatch.setattr(reconstruct, "choose_backend", lambda device: asked.append(device) or cpu)
    at_step[10] = run_out
    with pytest.raises(api.InputError, match="graphics card.*--resume"):
        api.reconstruct(capture, tmp_path / "out", replace(SETTINGS, device="cuda"))
    at_step |= {0: restarted.append, 20: run_out}
    scan = api.reconstruct(capture, tmp_path / "out", SETTINGS, resume=True)
    assert asked == ["cuda", "auto", "cpu"] and not restarted
    assert scan.model.is_file() and any("ran out of memory" in warning for warning in scan.report["warnings"])


def test_surfels_that_all_fade_end_in_a_message_and_are_kept(capture, tmp_path, at_step):
    at_step |= dict.fromkeys(range(40), lambda recipe: recipe.surfels["opacity_logits"].data.fill_(-20))
    with pytest.raises(api.InputError, match="no closed surface"):
        api.reconstruct(capture, tmp_path / "out", SETTINGS)
    scan = api.open_result(tmp_path / "out")
    assert scan.model is None and len(scan.surfels.positions) > 100

"""Whole jobs on the simulated card, which refuses tensors of the CPU as CUDA does."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from flashscan.engine import api
from flashscan.engine.capture.views import Ground
from flashscan.engine.commands import progress_shares, reconstruct, render
from flashscan.engine.commands.job import Job
from flashscan.engine.commands.tracker import Tracker
from flashscan.engine.fit.occlusion import Occlusion
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.raster import cpu, select
from flashscan.engine.raster.interface import Raster, SurfelShapes
from flashscan.engine.stereo import shape
from flashscan.tests.engine.card import device
from flashscan.tests.engine.card.device import MixedDevices

SETTINGS = api.Settings(preset="draft", steps=24, faces=600, holdout=6, device="cuda")


def rasterize(shapes, features, camera, *, screen_gradient=None, **options):
    """The CPU's kernels in place of gsplat's, as the reference is too slow for a job."""
    *_, screen = device.to_host((*vars(shapes).values(), features, screen_gradient))
    shapes = SurfelShapes(*(x.cpu() for x in vars(shapes).values()))
    raster = cpu.rasterize(shapes, features.cpu(), camera, screen_gradient=screen, **options)
    return Raster(*(x if x is None else x.to(features.device) for x in vars(raster).values()))


@pytest.fixture
def job(card, tabletop, tmp_path, monkeypatch):
    """Photographs of balls on a table, already loaded."""
    scene = tabletop(count=12, width=96, balls=[((0.0, 0.0, 0.5), 0.5, (0.6, 0.1, 0.08))])
    capture = replace(scene.capture(), ground=Ground(np.array([0.0, 0.0, 1.0]), 0.0, np.full(3, 0.2)))
    for view, owner in zip(capture.views, scene.owners, strict=True):
        view.mask = np.float16(owner > 0)
    backend = replace(select.choose_backend("cuda"), rasterize=rasterize)
    for module in (reconstruct, render):
        monkeypatch.setattr(module, "choose_backend", lambda _: backend)
    monkeypatch.setattr(reconstruct, "load_capture", lambda *_, **__: capture)
    for name in ("draft", "paper"):
        monkeypatch.setitem(PRESETS, name, replace(PRESETS[name], surfels=1000, texture_size=128, mesh_zoom=1))
    (tmp_path / "out").mkdir()
    return Job(tmp_path / "capture", tmp_path / "out", SETTINGS, preview=True)


def finished(job):
    reconstruct.reconstruct(job, Tracker())
    scan = api.open_result(job.folder)
    assert scan.report["device"] == "card" and scan.model.is_file() and (job.folder / "report.png").is_file()
    return scan


def test_a_job_that_is_stopped_resumed_redone_and_rendered(job, monkeypatch, tmp_path):
    requests = iter([None, None, "finish"])
    monkeypatch.setattr(progress_shares, "read_request", lambda _: next(requests, None))
    assert finished(job).report["stopped_at"] == 0.5  # after three batches
    scan = finished(replace(job, resume=True))
    assert (job.folder / "stage-stereo.npz").is_file() and scan.report["light"] == "flash"
    assert scan.report["holdout_psnr_object"] > 15 and scan.report["verdict"]
    assert finished(replace(job, redo="textures")).report["verdict"] == scan.report["verdict"]

    frame = {"file_path": "view", "transform_matrix": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 3], [0, 0, 0, 1]]}
    (cameras := tmp_path / "cameras.json").write_text(json.dumps({"w": 24, "h": 24, "fl_x": 30, "frames": [frame]}))
    render.render(job.folder, cameras, tmp_path / "pictures", passes=True, device="cuda")
    assert np.load(tmp_path / "pictures" / "view.npz")["alpha"].max() > 0.9


def test_a_job_in_ordinary_light(job, monkeypatch):
    monkeypatch.setattr(shape, "find_flash", lambda *_: None)
    assert finished(job).report["light"] == "ordinary"


def test_the_papers_job(job):
    finished(replace(job, settings=replace(SETTINGS, preset="paper")))


def test_a_tensor_of_the_cpu_in_a_step_ends_the_job(job, monkeypatch):
    monkeypatch.setattr(Occlusion, "in_sight", lambda self, points: torch.ones(len(points)))
    with pytest.raises(MixedDevices, match="mul"):
        reconstruct.reconstruct(job, Tracker())


def test_the_card_refuses_what_cuda_refuses(card):
    here, there = torch.ones(3), torch.ones(3, device=card)
    mistakes = [
        lambda: there + here,
        lambda: here.sum().add_(there.sum()),
        lambda: torch.stack([there.sum(), here.sum()]),
        lambda: here[there.long()],
        lambda: there.index_select(0, here.long()),
        lambda: there @ here,
        there.numpy,
        lambda: np.asarray(there),
    ]
    for mistake in mistakes:
        with pytest.raises(MixedDevices):
            mistake()
    assert (there * here.sum())[here.long()].tolist() == [3, 3, 3]

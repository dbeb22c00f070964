import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from flashscan.engine.errors import InputError
from flashscan.engine.fit import loop
from flashscan.engine.fit.run import fit
from flashscan.engine.fit.targets import encode
from flashscan.engine.settings import PRESETS, Settings


@pytest.fixture
def run(balls, tmp_path, monkeypatch):
    for name in ("standard", "paper"):
        monkeypatch.setitem(PRESETS, name, replace(PRESETS[name], surfels=8000))

    def run(capture, held_out=(), resume=False, progress=lambda done: None, **settings):
        checkpoint = tmp_path / "checkpoint.npz"
        return fit(capture, list(held_out), Settings(**settings), balls.backend, checkpoint, resume, progress)

    return run


def test_normals_and_materials_are_recovered(balls, run):
    fitted = run(balls.capture(), steps=900)
    angle, ball, basis = balls.compare(fitted.model, fitted.origin, fitted.unit)
    assert angle.mean() < 4
    assert len(fitted.model.bases) == 3
    for index, truth in enumerate(balls.materials):
        leading = basis[ball == index].mode().values
        assert (basis[ball == index] == leading).float().mean() > 0.97
        found = fitted.model.bases.principled_values()[leading]
        torch.testing.assert_close(found[3:], truth[3:], atol=0.08, rtol=0)
        torch.testing.assert_close(found[:3] / found[0], truth[:3] / truth[0], atol=0.05, rtol=0)
        # A metal's brightness rests on its highlight, which is a few pixels wide here.
        assert found[0].item() == pytest.approx(truth[0].item(), rel=0.35 if truth[4] else 0.05)
    assert (fitted.model.detail == 1).all(), "plain materials must get no pattern"


def test_exposure_white_balance_and_flash_offset_are_recovered(balls, run, tmp_path):
    random = np.random.default_rng(0)
    log_gains = random.normal(0, 0.2, (36, 1)) + random.normal(0, 0.05, (36, 3))
    capture = balls.capture(gains=np.exp(log_gains), offset=(0.25, -0.15, 0.0))
    held_out = capture.views[::12]
    fitted = run(replace(capture, views=[v for v in capture.views if v not in held_out]), held_out, steps=900)

    with np.load(tmp_path / "checkpoint.npz") as saved:
        found = saved["calibration/log_gains"][0]
    found, truth = found[:, :1] + 0.5 * found[:, 1:], np.delete(log_gains, np.s_[::12], 0)
    assert (found - truth).mean(1).std() < truth.mean(1).std() / 3
    assert np.corrcoef(found[:, 0] - found[:, 2], truth[:, 0] - truth[:, 2])[0, 1] > 0.7  # red against blue
    np.testing.assert_allclose(fitted.model.flash.offset[:2] * fitted.unit, [0.25, -0.15], atol=0.08)
    assert fitted.holdout_psnr_object > 26
    assert not fitted.warnings


@pytest.mark.parametrize("preset", ["standard", "paper"])
def test_units_and_origin_do_not_matter(balls, run, preset):
    capture, outcomes = balls.capture(12), []
    for origin, unit in (([0, 0, 0], 1.0), ([30, -7, 2], 100.0), ([-500, 40, 900], 0.01)):
        fitted = run(balls.moved(capture, origin, unit), steps=40, preset=preset)
        outcomes.append((fitted.origin * unit + origin, fitted.unit * unit, fitted.comparisons[0].render))
    for origin, unit, render in outcomes[1:]:
        np.testing.assert_allclose([*origin, unit], [*outcomes[0][0], outcomes[0][1]], atol=1e-6)
        assert (render - outcomes[0][2]).abs().mean() < 0.02 * outcomes[0][2].mean()


def test_the_paper_preset_learns_shape_and_sparse_weights(balls, run):
    fitted = run(balls.capture(), preset="paper", steps=500)
    photo, render = fitted.comparisons[1].photo, fitted.comparisons[1].render
    assert (photo - render).abs().mean() < 0.35 * photo.mean()
    assert fitted.model.bases.brdf == "paper"
    assert len(fitted.model.bases) < 12
    assert fitted.model.weights.amax(1).median() > 0.9


def test_sparse_points_are_enough_to_start_from(balls, run):
    directions = np.random.default_rng(0).normal(size=(3, 300, 3))
    points = balls.centres[:, None] + balls.radius * directions / np.linalg.norm(directions, axis=2, keepdims=True)
    capture = balls.capture()
    capture = replace(capture, views=[replace(view, mask=None) for view in capture.views])
    with pytest.raises(InputError, match="no 3D points"):
        run(capture)
    fitted = run(replace(capture, points=points.reshape(-1, 3)), steps=200)
    assert balls.compare(fitted.model, fitted.origin, fitted.unit)[0].median() < 10


@pytest.mark.parametrize("stop_at", [0.1, 0.9, 1.0])
def test_a_stopped_fit_goes_on_where_it_was(balls, run, monkeypatch, stop_at):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    capture, shown = balls.capture(12), []

    def stop(done):
        if done >= stop_at:
            raise KeyboardInterrupt

    def error(fitted):
        return sum((encode(pair.render.clamp(max=1)) - encode(pair.photo)).abs().mean() for pair in fitted.comparisons)

    whole = run(capture, steps=100)
    with pytest.raises(KeyboardInterrupt):
        run(capture, steps=100, progress=stop)
    resumed = run(capture, steps=100, resume=True, progress=shown.append)
    assert len(shown) == round(100 * (1 - stop_at))
    assert error(resumed) < 1.2 * error(whole)


def test_a_checkpoint_of_other_photos_or_a_damaged_one_is_refused(balls, run, tmp_path):
    capture = balls.capture(12)
    run(capture, steps=5)
    with pytest.raises(InputError, match="have changed"):
        run(replace(capture, views=capture.views[1:]), steps=5, resume=True)
    (tmp_path / "checkpoint.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match="damaged"):
        run(capture, steps=5, resume=True)


def test_a_checkpoint_of_format_1_resumes(balls, run, tmp_path):
    """The file is of `balls.capture(12)` after 70 of 100 steps, and must open in every release."""
    shutil.copy(Path(__file__).with_name("checkpoint-format-1.npz"), tmp_path / "checkpoint.npz")
    shown = []
    fitted = run(balls.capture(12), steps=100, resume=True, progress=shown.append)
    assert shown[0] == 0.71
    assert balls.compare(fitted.model, fitted.origin, fitted.unit)[0].median() < 15

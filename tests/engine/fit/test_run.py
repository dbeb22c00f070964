from dataclasses import replace

import numpy as np
import pytest
import torch
from flashscan.engine.fit import loop
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.formats.errors import InputError
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.model.shading import shade
from flashscan.engine.model.surface import see_surface
from flashscan.engine.raster.cpu import rasterize


def shown(fitted, view):
    model = fitted.model
    materials = model.weights @ torch.column_stack([model.bases.color, model.bases.roughness, model.bases.metallic])
    surface = see_surface(model.shapes, materials, view.camera.in_frame(fitted.origin, fitted.unit), rasterize)
    return (shade(surface, model.flash.offset, model.flash.watts, model.bases.brdf) * surface.alpha).clamp(0, 1)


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


def test_exposure_white_balance_and_flash_offset_are_recovered(balls, run):
    random = np.random.default_rng(0)
    log_gains = random.normal(0, 0.2, (36, 1)) + random.normal(0, 0.05, (36, 3))
    capture = balls.capture(gains=np.exp(log_gains), offset=(0.25, -0.15, 0.0))
    held_out = capture.views[::12]
    fitted = run(replace(capture, views=[v for v in capture.views if v not in held_out]), held_out, steps=900)

    found = (fitted.calibration.log_exposures[:, None] + fitted.calibration.log_white_balances).numpy()
    truth = np.delete(log_gains, np.s_[::12], 0)
    assert (found - truth).mean(1).std() < truth.mean(1).std() / 3
    assert np.corrcoef(found[:, 0] - found[:, 2], truth[:, 0] - truth[:, 2])[0, 1] > 0.7  # red against blue
    np.testing.assert_allclose(fitted.model.flash.offset[:2] * fitted.unit, [0.25, -0.15], atol=0.08)
    assert fitted.model.flash.offset[2] == 0
    assert fitted.holdout_psnr_object > 26
    assert not fitted.warnings


@pytest.mark.parametrize("preset", ["standard", "paper"])
def test_units_and_origin_do_not_matter(balls, run, preset):
    capture, outcomes = balls.capture(12), []
    for origin, unit in (([0, 0, 0], 1.0), ([30, -7, 2], 100.0), ([-500, 40, 900], 0.01)):
        fitted = run(balls.moved(capture, origin, unit), steps=40, preset=preset)
        outcomes.append(
            (
                fitted.origin * unit + origin,
                fitted.unit * unit,
                shown(fitted, balls.moved(capture, origin, unit).views[0]),
            )
        )
    for origin, unit, render in outcomes[1:]:
        np.testing.assert_allclose([*origin, unit], [*outcomes[0][0], outcomes[0][1]], atol=1e-6)
        assert (render - outcomes[0][2]).abs().mean() < 0.02 * outcomes[0][2].mean()


def test_the_paper_preset_learns_shape_and_sparse_weights(balls, run):
    fitted = run(balls.capture(), preset="paper", steps=500)
    view = balls.capture().views[12]
    photo, render = torch.from_numpy(view.color).float().permute(2, 0, 1), shown(fitted, view)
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


def test_a_checkpoint_that_cannot_be_written_costs_only_a_warning(balls, run, in_use, tmp_path):
    in_use.add(tmp_path / "checkpoint.npz")
    fitted = run(balls.capture(12), steps=20)
    assert fitted.done == 1 and ["checkpoint.npz" in warning for warning in fitted.warnings] == [True]


def test_steps_side_by_side_give_the_same_fit_as_one_after_the_other(balls, run, monkeypatch):
    capture = balls.capture(12, gains=np.ones((12, 3)))
    overlapped = run(capture, steps=50).model
    monkeypatch.setattr(loop, "_AT_ONCE", 1)
    in_turn = run(capture, steps=50).model
    assert torch.equal(overlapped.shapes.means, in_turn.shapes.means)
    assert torch.equal(overlapped.materials(), in_turn.materials())


def test_every_step_is_taken_once_wherever_a_fit_starts(balls, monkeypatch):
    scene = WorkingScene.of(balls.capture(6), balls.backend)
    recipe, compared = StagedRecipe(scene, replace(PRESETS["standard"], steps=19, surfels=2000), 0), {}
    loss = recipe.loss
    monkeypatch.setattr(recipe, "loss", lambda step, target: compared.setdefault(step, target) and loss(step, target))
    assert list(loop.train(recipe, 0, 5)) == [8, 12, 16, 19]
    assert sorted(compared) == list(range(5, 19))
    assert sorted(compared[step].index for step in range(6, 12)) == list(range(6))

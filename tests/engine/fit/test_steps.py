"""The parts of a step, and their plain torch forms."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from flashscan.engine.fit.calibration import CalibrationFit
from flashscan.engine.fit.options import FIT
from flashscan.engine.fit.paper import ssim
from flashscan.engine.fit.paper.recipe import PaperRecipe
from flashscan.engine.fit.parameters import SMALL, Parameters
from flashscan.engine.fit.picture import difference
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.jit.formula import Formula
from flashscan.engine.materials.trials import FINISHES, collect_observations, try_finishes
from flashscan.engine.model.calibrated_view import CalibratedView, calibrated_view
from flashscan.engine.model.calibration import Calibration, apply_response
from flashscan.engine.model.model import Flash
from flashscan.engine.model.shading import shade
from flashscan.engine.model.surface import pixel_rays
from flashscan.engine.model.targets import Photo, Target, TracedLight
from skimage.metrics import structural_similarity


@pytest.mark.parametrize("kind", [StagedRecipe, PaperRecipe])
@pytest.mark.parametrize("photographs", [False, True])
def test_a_whole_step_is_the_same_fused_and_in_plain_torch(balls, monkeypatch, kind, photographs):
    scene = WorkingScene.of(balls.capture(8, gains=np.ones((8, 3)) if photographs else None), balls.backend)
    recipe = kind(scene, replace(PRESETS["standard"], steps=100), 0)
    recipe.prepare(0)
    groups = recipe.surfels, recipe.bases, recipe.calibration.parameters
    leaves = [value for group in groups for value in group.values.values()]

    def loss_and_gradients():
        loss = recipe.loss(90, recipe.targets[3])
        return [loss, *(x for x in torch.autograd.grad(loss, leaves, allow_unused=True) if x is not None)]

    fused = loss_and_gradients()
    monkeypatch.setattr(Formula, "__call__", Formula.plain)
    monkeypatch.setattr(ssim, "blur", ssim.plain_blur)
    assert len(fused) > 6
    for ours, plain in zip(fused, loss_and_gradients(), strict=True):
        assert (ours - plain).norm() <= 0.01 * plain.norm() + 1e-7


def test_a_recipe_follows_its_own_options(balls):
    scene, quality = WorkingScene.of(balls.capture(8), balls.backend), replace(PRESETS["standard"], steps=100)

    def loss_and_bounce(**changes):
        recipe = StagedRecipe(scene, quality, 0, replace(FIT, **changes) if changes else FIT)
        recipe.prepare(27)
        return recipe.loss(27, recipe.targets[0]).item(), recipe.targets[0].light.bounce.any()

    loss, bounces = loss_and_bounce()
    assert bounces and not loss_and_bounce(indirect_light=False)[1]
    assert loss_and_bounce(slope_weight=0)[0] < loss and loss_and_bounce(soft=0.3)[0] < loss


def test_trials_find_the_true_finish_fused_and_in_plain_torch(balls, monkeypatch):
    views = []
    for view in balls.capture(24).views:
        surface, direct = balls.surface(view.camera), torch.from_numpy(view.color).permute(2, 0, 1)
        views.append((surface, CalibratedView(view.camera, direct, surface.alpha, direct > 0.97, None, True)))
    directions = torch.nn.functional.normalize(torch.randn(150, 3, generator=torch.Generator().manual_seed(0)))
    observations = collect_observations(torch.tensor(balls.centres[0]).float() + balls.radius * directions, views)
    arguments = observations, torch.full((150, 3), 0.05), Flash(torch.zeros(3), balls.watts)  # starting from black
    costs = try_finishes(*arguments).costs.sum(0)
    torch.testing.assert_close(FINISHES[costs.argmin()], balls.materials[0, 3:], atol=0.05, rtol=0)
    monkeypatch.setattr(Formula, "__call__", Formula.plain)
    torch.testing.assert_close(costs, try_finishes(*arguments).costs.sum(0), atol=0, rtol=0.01)


@pytest.mark.parametrize("batch", [1, 2])
def test_adam_is_torchs_on_large_and_small_tensors(batch):
    random, rates = torch.Generator().manual_seed(0), {"large": 0.03, "small": 0.01, "single": 0.05}
    shapes = {"large": (SMALL, 3), "small": (50, 3), "single": (1,)}
    theirs = {name: torch.randn(shape, generator=random).requires_grad_() for name, shape in shapes.items()}
    ours = Parameters(**theirs)
    optimiser = torch.optim.Adam([{"params": [theirs[name]], "lr": rate} for name, rate in rates.items()], eps=1e-15)
    for _ in range(20):
        for _ in range(batch):
            for value in theirs.values():
                value.grad = torch.randn(value.shape, generator=random) + value.detach().sin()
            ours.take_gradients(value.grad for value in theirs.values())
            optimiser.step()
        ours.step(rates)
    torch.testing.assert_close(ours.values, theirs, atol=1e-4, rtol=0)


def test_adam_keeps_to_bounds_and_ignores_gradients_that_are_not_finite():
    parameters = Parameters(x=torch.zeros(20))
    parameters.take_gradients(iter([torch.tensor([torch.nan, torch.inf, 1.0, -1.0]).repeat(5)]))
    parameters.step({"x": 1.0}, {"x": (-0.25, 0.5)})
    assert parameters["x"].tolist() == [0, 0, -0.25, 0.5] * 5


def test_ssim_is_scikit_images():
    a, b = torch.rand(2, 3, 40, 30, generator=torch.Generator().manual_seed(0))
    b = 0.6 * a + 0.3 * b
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 1, "channel_axis": 0}
    expected = structural_similarity(a.numpy(), b.numpy(), **options)
    assert 1 - ssim.dissimilarity(a, b)[5:-5, 5:-5].mean().item() == pytest.approx(expected, abs=1e-4)


def test_a_clipped_pixel_only_objects_to_a_darker_render():
    photo = Photo.of(torch.tensor([1.0, 1.0, 0.5, 0.98, 1.0, 1.0]))
    errors = difference(torch.tensor([3.0, 0.75, 0.75]), photo, torch.tensor(1.0), torch.tensor(0.0))
    assert [error.item() for error in errors] == [0, -0.25, 0.25]


def test_a_calibrated_view_undoes_room_light_gains_vignetting_and_tone_curve(balls):
    surface = balls.surface(balls.camera(1.0, 0.4))
    direct = shade(surface, torch.zeros(3), 100.0).clamp(max=0.4) * surface.alpha
    calibration = Calibration(
        rendered=False,
        flash_offset=torch.zeros(3),
        flash_watts=torch.tensor([100.0]),
        vignetting=torch.tensor([-0.8]),
        tone_curve=torch.tensor([0.3]),
        log_exposures=torch.tensor([0.1]),
        log_white_balances=torch.tensor([[0.1, -0.1, -0.3]]),
        log_room_gains=torch.tensor([0.2]),
        photo_rounds=np.array([1]),
        room_lights=torch.tensor([[0.0] * 3, [0.1] * 3]),
        room_slopes=torch.tensor([[[0.0] * 3] * 3, [[0.05, 0.0, -0.05]] * 3]),
        grounds=(None, None),
    )
    rays, response = pixel_rays(surface.camera, direct.device), calibration.lighting(0, surface.camera).response
    torch.testing.assert_close(response.room_light, torch.full((3,), 0.1221), atol=1e-4, rtol=0)  # its own round's
    display = torch.stack(apply_response(direct, surface.features, surface.normal, rays, surface.alpha, response))
    ones = torch.ones_like(direct[:1])
    photo = torch.cat([display, ones, surface.alpha[None], ones])
    target = Target(0, surface.camera, photo, True, TracedLight(0 * direct, ones))
    torch.testing.assert_close(calibrated_view(target, surface, calibration).direct.float(), direct, atol=3e-3, rtol=0)


def test_the_hull_hugs_the_subject_and_outvotes_a_wrong_mask(balls):
    capture = balls.capture(gains=np.ones((36, 3)))
    capture.views[5].mask[:, 48:] = 0
    scene = WorkingScene.of(capture, balls.backend)
    points, normals = scene.start_points(0.04)
    offsets = (points * scene.unit + scene.origin)[:, None] - balls.centres
    distances = np.linalg.norm(offsets, axis=2)
    assert np.percentile(np.abs(distances.min(1) - balls.radius), 90) < 0.04
    outwards = offsets[np.arange(len(points)), distances.argmin(1)] / distances.min(1)[:, None]
    assert np.percentile((normals * outwards).sum(1), 10) > 0.9
    assert np.bincount(distances.argmin(1)).min() > 0.28 * len(points)


@pytest.mark.parametrize("moves", [False, True])
def test_the_room_light_turns_with_the_camera_only_if_the_subject_moves(balls, moves):
    capture = replace(balls.capture(12, gains=np.ones((12, 3))), subject_moves=moves, round_grounds=(None, None))
    capture.views[-1].round = 1
    scene = WorkingScene.of(capture, balls.backend)
    targets = scene.targets(2)
    calibration = CalibrationFit(scene, targets)
    calibration.parameters["room"] = torch.tensor([[0.2, 0.1, 0, 0]] * 3 + [[0.5, 0, 0, 0]] * 3)
    first, second, last = (calibration.lighting(targets[index]).response for index in (0, 1, -1))
    assert torch.equal(first.room_slope, second.room_slope) == moves
    assert (first.room_light[0].item(), last.room_light[0].item()) == pytest.approx((0.2, 0.5))

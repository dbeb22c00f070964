import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from flashscan.engine.fit import checkpoint
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.formats.errors import InputError


@pytest.fixture(autouse=True)
def copy_after_every_step(monkeypatch):
    monkeypatch.setattr(checkpoint, "COPY_SECONDS", 0)


@pytest.fixture(scope="module")
def capture(balls):
    return balls.capture(12)


def stop_at(share):
    def after_step(done, recipe):
        if done >= share:
            raise KeyboardInterrupt

    return after_step


def numbers(fitted):
    model = fitted.model
    parts = *vars(model.shapes).values(), model.materials(), model.flash.offset, fitted.traced_light[0].bounce
    return torch.cat([part.flatten().float() for part in parts])


@pytest.mark.parametrize("preset", ["standard", "paper"])
def test_a_fit_that_is_stopped_again_and_again_equals_one_that_never_was(balls, run, preset):
    capture = balls.capture(12, gains=np.ones((12, 3)), offset=(0.25, -0.15, 0.0))
    whole = run(capture, steps=100, preset=preset)
    for turn, share in enumerate((0.1, 0.3, 0.4, 0.55, 0.81, 1.0)):
        with pytest.raises(KeyboardInterrupt):
            run(capture, steps=100, preset=preset, resume=turn > 0, after_step=stop_at(share))
    assert torch.equal(numbers(run(capture, steps=100, preset=preset, resume=True)), numbers(whole))


def test_a_fit_that_is_cut_short_has_materials_and_can_go_on(capture, run):
    shares = []
    whole = run(capture, steps=100)
    early = run(
        capture, steps=100, after_step=lambda done, _: shares.append(done), has_had_enough=lambda: len(shares) == 6
    )
    assert (early.done, whole.done) == (0.24, 1)
    assert len(early.model.bases) > 1
    assert torch.equal(numbers(run(capture, steps=100, resume=True)), numbers(whole))


@pytest.mark.parametrize("times", [1, math.inf])
def test_a_nan_is_undone_or_ends_the_fit_with_the_last_good_surfels(capture, run, times):
    poisoned = []

    def poison(done, recipe):
        if done >= 0.5 and len(poisoned) < times:
            poisoned.append(recipe.surfels["means"].data[:5].fill_(math.nan))

    fitted = run(capture, steps=160, after_step=poison)
    assert numbers(fitted).isfinite().all()
    assert (fitted.done == 1, "broke down" in " ".join(fitted.warnings)) == (times == 1, times > 1)


def test_surfels_that_all_fade_are_not_all_dropped(capture, run):
    fitted = run(capture, steps=60, after_step=lambda _, recipe: recipe.surfels["opacity_logits"].data.fill_(-20))
    assert len(fitted.model.weights) > 100 and numbers(fitted).isfinite().all()


def test_a_checkpoint_of_other_photos_is_refused(capture, run):
    run(capture, steps=5)
    with pytest.raises(InputError, match="have changed"):
        run(replace(capture, views=capture.views[1:]), steps=5, resume=True)


def test_a_damaged_or_newer_checkpoint_is_refused(capture, run, tmp_path):
    run(capture, steps=5)
    path = tmp_path / "checkpoint.npz"
    with np.load(path) as file:
        good = dict(file)
    changes = {
        "surfels/quats": good["surfels/quats"][:, 1:],
        "surfels/weights": good["surfels/weights"][..., :0],
        "surfels/means": good["surfels/means"] * np.nan,
        "surfels/detail": good["surfels/detail"].astype(np.float16),
        "surfels/stranger": good["surfels/detail"],
        "memory/lit": good["memory/lit"][:, 1:],
        "memory/pull": np.array([print], object),
        "step": np.int64(6),
        "version": 2,
    }
    for name, array in changes.items():
        np.savez(path, **good | {name: array})
        with pytest.raises(InputError, match="Update Flash Scan" if name == "version" else "damaged"):
            run(capture, steps=5, resume=True)
    path.write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match="damaged"):
        run(capture, steps=5, resume=True)


def test_a_checkpoint_of_another_revision_is_fitted_again_and_says_so(capture, run, tmp_path, monkeypatch):
    whole = run(capture, steps=100)
    shutil.copy(Path(__file__).with_name("checkpoint-format-1.npz"), tmp_path / "checkpoint.npz")
    monkeypatch.setattr(StagedRecipe, "revision", StagedRecipe.revision + 1)
    with pytest.raises(KeyboardInterrupt):
        run(capture, steps=100, resume=True, after_step=stop_at(0.2))
    again = run(capture, steps=100, resume=True)
    assert torch.equal(numbers(again), numbers(whole))
    assert not whole.warnings and "done again" in again.warnings[0]


def test_a_checkpoint_of_format_1_resumes(balls, capture, run, tmp_path):
    """The file is of `balls.capture(12)` after 70 of 100 steps, and must open in every release."""
    shutil.copy(Path(__file__).with_name("checkpoint-format-1.npz"), tmp_path / "checkpoint.npz")
    shown = []
    fitted = run(capture, steps=100, resume=True, after_step=lambda done, _: shown.append(done))
    assert shown[0] == 0.04 and "done again" in fitted.warnings[0]  # It is of the recipe's first revision.
    assert balls.compare(fitted.model, fitted.origin, fitted.unit)[0].median() < 15


def test_the_arrays_of_format_1_still_load(capture, run, tmp_path, monkeypatch):
    shutil.copy(Path(__file__).with_name("checkpoint-format-1.npz"), tmp_path / "checkpoint.npz")
    monkeypatch.setattr(StagedRecipe, "revision", 1)
    shown = []
    run(capture, steps=100, resume=True, after_step=lambda done, _: shown.append(done))
    assert shown[0] == 0.72

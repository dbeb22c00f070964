import numpy as np
import pytest
import torch
from flashscan.engine.materials.options import MATERIALS
from flashscan.engine.materials.polish import best_change
from flashscan.engine.materials.refit import Observations, head_on

COUNT = 6000
COLOR = np.tile([0.5, 0.35, 0.2], (COUNT, 1))


def noisy_observations(roughness, specular):
    random = np.random.default_rng(0)
    cosine = np.sqrt(random.uniform(0.1, 1, COUNT))
    reflected = head_on(torch.tensor(COLOR), *torch.tensor([roughness, 0, specular]), torch.tensor(cosine)).numpy()
    value = np.sqrt(2 * reflected + MATERIALS.dark) + random.normal(0, 0.02, (COUNT, 3))
    return Observations(np.arange(COUNT), cosine, np.full(COUNT, 2.0), value, value > 9, np.ones(COUNT))


def test_a_narrow_faint_highlight_in_photographs_is_not_taken_for_a_broad_one():
    change = best_change(noisy_observations(0.35, 0.4), COLOR, 0.6, 0.0, real=True)
    assert change == pytest.approx([1, 1, 1, 0.35 / 0.6, 0.4], abs=0.05)


@pytest.mark.parametrize("roughness", [0.25, 0.5, 0.9])
def test_an_ordinary_highlight_keeps_the_default_strength(roughness):
    change = best_change(noisy_observations(roughness, 1.0), COLOR, roughness, 0.0, real=True)
    assert change[4] == 1 and change[:4] == pytest.approx(1, abs=0.05)


def test_rendered_pictures_keep_the_default_strength():
    assert best_change(noisy_observations(0.35, 0.4), COLOR, 0.6, 0.0, real=False)[4] == 1

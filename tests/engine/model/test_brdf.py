import itertools
import math

import pytest
import torch
from flashscan.engine.model.brdf import BRDFS, paper, principled


def corners():
    """Every combination of awkward inputs, possible or not."""
    cosines = [-1.0, -0.3, 0.0, 1e-6, 0.5, 1.0, 1.0001]
    rows = itertools.product([0.0, 1.0, 3.0], [0.0, 0.03, 0.4, 1.0], [0.0, 0.5, 1.0], cosines, cosines, cosines)
    return torch.tensor(list(rows)).T.contiguous().requires_grad_()


@pytest.mark.parametrize("name", BRDFS)
def test_values_and_gradients_are_finite_everywhere(name):
    inputs = corners()
    color, *others = inputs
    value = torch.stack(BRDFS[name]((color, color, color), *others))
    value.sum().backward()
    assert value.isfinite().all() and (value >= 0).all()
    assert inputs.grad.isfinite().all()
    assert (value[:, inputs[3] <= 0] == 0).all()


@pytest.mark.parametrize("metallic", [0.0, 1.0])
@pytest.mark.parametrize("roughness", [0.3, 0.6, 1.0])
@pytest.mark.parametrize("cos_v", [0.3, 0.7, 1.0])
def test_white_principled_returns_all_the_light(metallic, roughness, cos_v):
    steps = (torch.arange(300, dtype=torch.float64) + 0.5) / 300
    polar, turn = torch.meshgrid(steps * math.pi / 2, steps * math.pi, indexing="ij")
    l_dot_v = polar.sin() * turn.cos() * math.sqrt(1 - cos_v**2) + polar.cos() * cos_v
    one = torch.tensor(1.0)
    value = principled((one, one, one), one * roughness, one * metallic, polar.cos(), one * cos_v, l_dot_v)[0]
    assert (value * polar.sin()).mean() * math.pi**2 == pytest.approx(1.0, abs=0.02)


def test_paper_is_the_supplement_as_written():
    generator = torch.Generator().manual_seed(0)
    light, view = torch.nn.functional.normalize(torch.randn(2, 3, 500, generator=generator).double(), dim=1)
    light[2], view[2] = light[2].abs(), view[2].abs()
    base, sigma, m = 0.05 + 0.95 * torch.rand(3, 500, generator=generator).double()
    half = torch.nn.functional.normalize(light + view, dim=0)
    d = torch.exp(2 / sigma**2 * (half[2] - 1)) / (math.pi * sigma**2)
    f0 = 0.04 * (1 - m) + m * base
    f = f0 + (1 - f0) * (1 - (view * half).sum(0)) ** 5
    k = (1 + sigma) ** 2 / 8
    g = light[2] / ((1 - k) * light[2] + k) * view[2] / ((1 - k) * view[2] + k)
    expected = ((1 - m) / math.pi * base + d * f * g / (4 * light[2] * view[2])) * light[2]
    torch.testing.assert_close(paper((base,) * 3, sigma, m, light[2], view[2], (light * view).sum(0))[1], expected)

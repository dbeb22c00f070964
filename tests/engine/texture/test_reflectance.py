import numpy as np
import pytest
import torch
from flashscan.engine.jit.kernels import serial_kernel
from flashscan.engine.jit.simd import LANES, load, store
from flashscan.engine.model.brdf import principled
from flashscan.engine.texture.solver.reflectance import lobe, lobe_weights, log2


@serial_kernel
def reflect(rows, out):
    color, roughness, metallic = load(rows, 0), load(rows, LANES), load(rows, 2 * LANES)
    cos_l, cos_v, cos_h = load(rows, 3 * LANES), load(rows, 4 * LANES), load(rows, 5 * LANES)
    alpha = roughness * roughness
    matte, metal, coat = lobe_weights(alpha, metallic, 1.0, color, cos_l, cos_v)
    store(out, 0, color * matte * cos_l + (color * metal + coat) * lobe(alpha * alpha, cos_h)[0])
    store(out, LANES, log2(1.0 + 1000.0 * color))


def test_the_solvers_brdf_is_the_fits_with_the_flash_near_the_lens():
    random = np.random.default_rng(0)
    color, roughness, metallic = random.uniform([0, 0.15, 0], 1, (LANES, 3)).T
    to_light, apart = random.uniform(-1, 1, LANES), 0.2
    cosines = np.cos(to_light), np.cos(to_light + apart)
    rows, out = (
        np.float32([color, roughness, metallic, *cosines, np.cos(to_light + apart / 2)]),
        np.zeros((2, LANES), "f4"),
    )
    reflect(rows, out)
    grey, *rest = torch.from_numpy(rows[:5])
    assert out[0] == pytest.approx(principled([grey] * 3, *rest, torch.tensor(np.cos(apart)))[0].numpy(), rel=0.01)
    assert out[1] == pytest.approx(np.log2(1 + 1000 * color), abs=3e-4)

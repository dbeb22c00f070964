"""Holds the energy fits to a numerical integration of GGX. Run as a script, it derives their coefficients."""

import numpy as np
import pytest
import torch
from flashscan.engine.model import brdf, energy
from scipy.optimize import least_squares
from scipy.stats import qmc

ROUGHNESS, COSINE = np.meshgrid(np.linspace(0.03, 1, 25), (np.arange(32) + 0.5) / 32, indexing="ij")
ALPHA = ROUGHNESS**2


def integrate():
    """The three terms on the grid, from quasi-random visible microfacets."""
    u, v = qmc.Sobol(2, seed=0).random(4096).T
    alpha, cos_v = ALPHA[..., None], COSINE[..., None]
    sin_v = np.sqrt(1 - cos_v**2)
    length = np.hypot(alpha * sin_v, cos_v)
    z = (1 - u) * (1 + cos_v / length) - cos_v / length
    ring = np.sqrt(1 - z**2)
    x, y = ring * np.cos(2 * np.pi * v) + alpha * sin_v / length, ring * np.sin(2 * np.pi * v)
    half = np.stack([alpha * x, alpha * y, z + cos_v / length])
    half /= np.linalg.norm(half, axis=0)
    cos_d = half[0] * sin_v + half[2] * cos_v
    cos_l = 2 * cos_d * half[2] - cos_v
    escapes = cos_l > 0

    def smith(cosine):
        return (np.sqrt(1 + alpha**2 * (1 / cosine**2 - 1)) - 1) / 2

    albedo = (escapes * (1 + smith(cos_v)) / (1 + smith(cos_v) + smith(cos_l))).mean(-1)
    mean = (2 * albedo * COSINE).mean(1, keepdims=True) + 0 * albedo
    fresnel = 0.04 + (escapes * (brdf.dielectric_fresnel(torch.from_numpy(cos_d)).numpy() - 0.04)).mean(-1)
    rebound = brdf.MEAN_FRESNEL * mean / (1 - brdf.MEAN_FRESNEL * (1 - mean))
    return {"missing": 1 / albedo - 1, "mean": mean, "coat": fresnel * (albedo + rebound * (1 - albedo))}


def errors(name, truth, *coefficients):
    """Relative to the radiance that the term scales, and weighted by how much of a ball's picture has that cosine."""
    if name == "mean":
        return energy.mean_albedo(ALPHA, *coefficients) - truth
    if name == "missing":
        return (energy.missing_energy(ALPHA, COSINE, *coefficients) - truth) / (1 + truth) * np.sqrt(COSINE)
    return (energy.coat_albedo(ALPHA, COSINE, *coefficients) - truth) / (1 - truth) * np.sqrt(COSINE)


@pytest.fixture(scope="module")
def terms():
    return integrate()


@pytest.mark.parametrize("name", ["missing", "mean", "coat"])
def test_fit_follows_the_integral(terms, name):
    error = np.abs(errors(name, terms[name]))
    assert error.mean() < 0.003
    assert error[COSINE > 0.2].max() < 0.011
    assert error.max() < 0.035


if __name__ == "__main__":
    for name, truth in integrate().items():
        start = np.ones(len(getattr(energy, name.upper())))
        lower = np.full(len(start), -np.inf)
        lower[{"missing": 6, "mean": 2, "coat": 5}[name] :] = 0  # denominators must have no root
        fit = least_squares(lambda c, n, t: errors(n, t, c).ravel(), start, bounds=(lower, np.inf), args=(name, truth))
        print(f"{name.upper()} = {tuple(float(f'{c:.5g}') for c in fit.x)}  # worst {np.abs(fit.fun).max():.4f}")

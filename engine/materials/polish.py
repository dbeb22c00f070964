"""Correct each basis's colour and finish on the refined mesh.

Away from its highlight a metal shows only the product of colour and roughness. Telling them apart takes the
highlight's flank, and so normals more exact than the surfels'.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import OptimizeResult, least_squares

from ..geometry.triangles import Mesh
from ..model.model import Bases
from .options import MATERIALS
from .refit import Observations, PackedViews, head_on

_COLOR, _ROUGHNESS, _SPECULAR = slice(3), 3, 4  # places in the vector that the solver varies


def polish(
    bases: Bases, views: PackedViews, mesh: Mesh, color: np.ndarray, shares: np.ndarray, seen: np.ndarray, real: bool
) -> tuple[Bases, np.ndarray]:
    """Better bases, and the gain [K, 3] on their colours, from the vertices' `color` [V, 3] and `shares` [V, K]."""
    changes = np.ones((len(bases), 5), np.float32)
    if bases.brdf != "principled":  # The published method stays as it is.
        return replace(bases, specular=torch.ones_like(bases.metallic)), changes[:, _COLOR]
    usable = seen & (np.linalg.norm(mesh.smoothed(mesh.normals, 1), axis=1) > MATERIALS.flat)
    for basis, (roughness, metallic) in enumerate(zip(bases.roughness.tolist(), bases.metallic.tolist(), strict=True)):
        own = np.flatnonzero(usable & (shares[:, basis] > 0.95))
        own = np.random.default_rng(0).permutation(own)[: MATERIALS.polished_vertices]
        observed = views.observe(mesh.vertices[own], mesh.normals[own])
        if len(np.unique(observed.point)) >= MATERIALS.fewest_vertices:
            changes[basis] = best_change(observed, color[own][observed.point], roughness, metallic, real)
    factors = bases.color.new_tensor(changes)
    colors = (bases.color * factors[:, _COLOR]).clamp(max=1.0)
    roughnesses = (bases.roughness * factors[:, _ROUGHNESS]).clamp(max=1.0)
    return Bases(colors, roughnesses, bases.metallic, specular=factors[:, _SPECULAR]), changes[:, _COLOR]


def best_change(views: Observations, color: np.ndarray, roughness: float, metallic: float, real: bool) -> np.ndarray:
    """[5] factors on `color` [M, 3], on `roughness` and on the strength of the highlight."""

    def fit(rows: np.ndarray | slice, low: np.ndarray, high: np.ndarray, noise: float) -> OptimizeResult:
        """The logarithms of the factors, between `low` and `high` [5]."""
        part, cosine = Observations(*(column[rows] for column in views)), torch.from_numpy(views.cosine[rows]).double()

        def residuals(logs: np.ndarray) -> np.ndarray:
            colors = torch.from_numpy((color[rows] * np.exp(logs[_COLOR])).clip(0, 1))
            finish = roughness * np.exp(logs[_ROUGHNESS]), metallic, np.exp(logs[_SPECULAR])
            width, metal, strength = cosine.new_tensor(finish)
            reflected = head_on(colors, width.clamp(max=1.0), metal, strength, cosine).numpy()
            excess = np.sqrt(reflected * part.light[:, None] + MATERIALS.dark) - part.value
            excess[part.clipped & (excess > 0)] = 0
            return np.append(excess * part.weight[:, None], logs * MATERIALS.polish_prior * [1, 1, 1, 1, 0])

        start, bounds = np.clip(0, low, high), (low - 1e-3, high + 1e-3)
        return least_squares(residuals, start, bounds=bounds, loss="soft_l1", f_scale=noise, ftol=1e-4, max_nfev=15)

    high = np.log([*[MATERIALS.color_limit] * 3, MATERIALS.roughness_limit, 1])
    low = -high
    if real and metallic < 0.5:
        high[_ROUGHNESS] = 0  # Room light and the tone curve would cost it its gloss.
        # Worn varnish or a camera's tone curve leaves a narrow, faint highlight, which the fit takes for a broad one.
        near = np.flatnonzero(views.cosine > MATERIALS.near_highlight)
        if len(near) >= MATERIALS.fewest_vertices:
            smoother = np.append(low[_COLOR], min(np.log(MATERIALS.smoothest / roughness), 0))
            full = fit(near, np.append(smoother, 0), high, MATERIALS.sparkle)
            faint = fit(near, np.append(smoother, np.log(MATERIALS.faintest)), high, MATERIALS.sparkle)
            convincing = full.cost - faint.cost > MATERIALS.convincing * faint.cost / len(faint.fun)
            if convincing and faint.x[_SPECULAR] < np.log(MATERIALS.full_enough):
                low[_ROUGHNESS:] = high[_ROUGHNESS:] = faint.x[_ROUGHNESS:]
    factors = np.exp(fit(slice(None), low, high, MATERIALS.polish_noise).x)
    return np.append(factors[:_SPECULAR], factors[_SPECULAR] if factors[_SPECULAR] < 0.99 else 1.0)

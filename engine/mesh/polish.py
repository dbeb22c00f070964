"""Correct each basis's colour and roughness on the refined mesh.

Away from its highlight a metal shows only the product of the two. Telling them apart takes the highlight's
flank, and so normals more exact than the surfels'.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import least_squares

from ..model.brdf import principled
from ..model.model import Bases
from .refit import DARK, Observations, Photos
from .triangles import Mesh

SAMPLES, FEWEST_SAMPLES = 1200, 100  # vertices of each basis
LIMITS = np.log([1.7, 1.7, 1.7, 1.2])  # the largest changes of red, green, blue and roughness
FLAT = 0.994  # least length of the mean normal around a vertex; on a tighter curve a pixel blurs the highlight
NOISE = 0.01  # in √radiance
KEEP = 0.2  # holds what the photos do not decide


def polish(
    bases: Bases, photos: Photos, mesh: Mesh, color: np.ndarray, shares: np.ndarray, seen: np.ndarray, real: bool
) -> tuple[Bases, np.ndarray]:
    """Better bases, and the gain [K, 3] on their colours, from the vertices' `color` [V, 3] and `shares` [V, K].

    In `real` photographs a non-metal may only get smoother: room light and the tone curve would cost it its gloss.
    """
    changes = np.ones((len(bases), 4), np.float32)
    if bases.brdf != "principled":  # The published method stays as it is.
        return bases, changes[:, :3]
    usable = seen & (np.linalg.norm(mesh.smoothed(mesh.normals, 1), axis=1) > FLAT)
    for basis, (roughness, metallic) in enumerate(zip(bases.roughness.tolist(), bases.metallic.tolist(), strict=True)):
        own = np.flatnonzero(usable & (shares[:, basis] > 0.95))
        own = np.random.default_rng(0).permutation(own)[:SAMPLES]
        views = photos.observe(mesh.vertices[own], mesh.normals[own])
        if len(np.unique(views.point)) >= FEWEST_SAMPLES:
            changes[basis] = _best_change(views, color[own][views.point], roughness, metallic, real and metallic < 0.5)
    factors = bases.color.new_tensor(changes)
    color_now, roughness_now = bases.color * factors[:, :3], bases.roughness * factors[:, 3]
    return replace(bases, color=color_now.clamp(max=1.0), roughness=roughness_now.clamp(max=1.0)), changes[:, :3]


def _best_change(
    views: Observations, color: np.ndarray, roughness: float, metallic: float, keep_gloss: bool
) -> np.ndarray:
    """[4] factors on `color` [M, 3] and `roughness`."""
    cosine, one = torch.from_numpy(views.cosine).double(), torch.ones((), dtype=torch.float64)

    def residuals(logs: np.ndarray) -> np.ndarray:
        red, green, blue = torch.from_numpy((color * np.exp(logs[:3])).clip(0, 1)).T
        width = one * min(roughness * np.exp(logs[3]), 1.0)
        reflected = torch.stack(principled((red, green, blue), width, one * metallic, cosine, cosine, one), 1).numpy()
        excess = np.sqrt(reflected * views.light[:, None] + DARK) - views.value
        excess[views.clipped & (excess > 0)] = 0
        return np.concatenate([(excess * views.weight[:, None]).ravel(), logs * KEEP])

    upper = np.append(LIMITS[:3], 1e-3) if keep_gloss else LIMITS
    fit = least_squares(
        residuals, np.zeros(4), bounds=(-LIMITS, upper), loss="soft_l1", f_scale=NOISE, ftol=1e-4, max_nfev=15
    )
    return np.exp(fit.x)

"""Find the soft light that shades a mesh in its photos.

A point's colour is the same in all photos, which shows the light that turns with the camera. A light that stays with
the subject shows only in that points of one hue, near each other, are likely to be of one colour. Those in hollows
also tell the contrast of the camera's tone curve, as the mesh says how much of the room they see.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from ...capture.views import Capture, View
from ...geometry.triangles import Mesh
from .light import OrdinaryLight, irradiance
from .options import ORDINARY
from .sights import Sights, sight
from .transfer import light_transfer, lobes


class _Solution(NamedTuple):
    contrast: float
    radiance: np.ndarray  # [2, R, L, 3] of the lobes that stay and of those that turn
    log_gains: np.ndarray  # [V, 3]
    albedo: np.ndarray  # [N, 3]


def solve_light(capture: Capture, mesh: Mesh) -> OrdinaryLight:
    """All is in the working frame."""
    views, transfer = capture.views, light_transfer(mesh).astype(np.float32)
    seen = sight(views, mesh, np.arange(len(mesh.vertices)))
    if len(seen.vertices) <= ORDINARY.partners:
        even = np.full((len(capture.grounds), ORDINARY.lobes, 3), 0.5, np.float32)
        return OrdinaryLight(mesh, transfer, np.zeros((len(transfer), 3), np.float32), even, even, {}, 1.0)
    with torch.enable_grad():
        found = _descend(capture, seen, transfer[seen.vertices], _partners(seen, mesh))
    nearest = cKDTree(mesh.vertices[seen.vertices]).query(mesh.vertices, 8)[1]
    albedo = mesh.smoothed(found.albedo[nearest].mean(1), ORDINARY.smoothing).astype(np.float32)
    gains = {view.name: np.exp(log_gain) for view, log_gain in zip(views, found.log_gains, strict=True)}
    return OrdinaryLight(mesh, transfer, albedo, found.radiance[0], found.radiance[1], gains, found.contrast)


def _partners(seen: Sights, mesh: Mesh) -> np.ndarray:
    """[N, M] for each point, others of its hue nearby."""
    logs = np.einsum("vn,vnc->nc", seen.facing, seen.logs) / seen.facing.sum(0)[:, None]
    traits = np.column_stack([mesh.vertices[seen.vertices], (logs - logs.mean(1, keepdims=True)) / ORDINARY.hue_reach])
    # Ever further ones, as the nearest share their light, and so tell nothing of it.
    ranks = np.unique(np.geomspace(2, max(len(traits) // 8, 2), ORDINARY.partners).astype(int))
    return cKDTree(traits).query(traits, ranks.tolist())[1]


def _descend(capture: Capture, seen: Sights, transfer: np.ndarray, partners: np.ndarray) -> _Solution:
    views, rounds = capture.views, torch.tensor([view.round for view in capture.views])
    facing, logs, reach = torch.from_numpy(seen.facing)[..., None], torch.from_numpy(seen.logs), torch.tensor(transfer)
    frames = torch.from_numpy(np.array([[lobes(np.eye(3)), lobes(view.camera.rotation)] for view in views]))
    hidden, albedo = 1 - reach.sum(1, keepdim=True), torch.zeros(len(reach), 3)
    log_lobes = torch.zeros(2, len(capture.grounds), ORDINARY.lobes, 3, requires_grad=True)
    log_gains = torch.tensor([[math.log(view.exposure)] * 3 for view in views], requires_grad=True)
    start = torch.tensor([1.0, ORDINARY.turning_start])[:, None, None, None]
    log_contrast = torch.zeros((), requires_grad=True)
    rates = zip((log_lobes, log_gains, log_contrast), ORDINARY.rates, strict=True)
    optimiser = torch.optim.Adam([{"params": [values], "lr": rate} for values, rate in rates])
    for step in range(ORDINARY.steps + 1):
        radiance = start * log_lobes.exp()
        rooms = torch.einsum("vfkl,fvlc->kvc", frames, radiance[:, rounds])
        direct = (reach @ rooms.flatten(1)).unflatten(1, (-1, 3)).transpose(0, 1)
        shading = irradiance(direct + ORDINARY.stray * direct.mean(), hidden, albedo).log() * log_contrast.exp()
        colors = logs - shading - (log_gains - log_gains.mean(0))[:, None]
        color = (colors * facing).sum(0) / facing.sum(0)
        level = _level(capture, ((shading * facing).sum(0) / facing.sum(0)).detach(), color.detach())
        albedo = (color.detach() + level).exp().clamp(max=ORDINARY.brightest[1])
        if step == ORDINARY.steps:
            break
        loss = (_cauchy(colors - color, ORDINARY.photo_error) * facing[..., 0]).sum() / facing.sum()
        loss = loss + _cauchy(color[:, None] - color[partners], ORDINARY.paint_error).mean()
        tint = log_lobes - log_lobes.mean(3, keepdim=True)
        uneven = log_lobes - log_lobes.mean(2, keepdim=True)
        loss = loss + ORDINARY.evenness * uneven.square().mean() + ORDINARY.whiteness * tint.square().mean()
        loss = loss + ORDINARY.plain_curve * log_contrast.square()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    contrast = log_contrast.exp().item()
    parts = radiance / (level / contrast).exp(), log_gains - log_gains.mean(0), albedo
    return _Solution(contrast, *(part.detach().numpy() for part in parts))


def _cauchy(errors: Tensor, scale: float) -> Tensor:
    return (errors.square().mean(-1) / scale**2).log1p()


def _level(capture: Capture, shading: Tensor, color: Tensor) -> Tensor:
    """[3] the logarithm that moves from the points' `shading` to their `color`, both [N, 3] logarithms.

    Without a card, the camera's exposure and white balance are trusted on the surfaces that are well lit.
    """
    brightness = shading.mean(1)
    well_lit = brightness.quantile(ORDINARY.well_lit)
    level = well_lit + (shading - brightness[:, None])[brightness >= well_lit].mean(0)
    if capture.flash_watts:
        return level - math.log(_card_white(capture.flash_watts, capture.views))
    share, white_paint = ORDINARY.brightest
    return level - ((color + level).amax(1).quantile(share) - math.log(white_paint)).clamp(min=0)


def _card_white(watts: float, views: list[View]) -> float:
    """How bright a white card is in the subject's place, from the flash that would make it so."""
    return watts / (4 * math.pi**2 * float(np.median([np.linalg.norm(view.camera.position) for view in views])) ** 2)

"""How well photos that the fit never saw are predicted."""

import math

import numpy as np
import torch
from torch import Tensor

from ..capture.views import View
from ..formats.srgb import srgb_to_linear
from ..model.surface import see_surface
from ..model.targets import Target
from .loop import Recipe

GAIN_ROUNDS = 6


@torch.no_grad()
def holdout_psnr(recipe: Recipe, views: list[View]) -> float | None:
    """The mean PSNR in sRGB inside the masks of `views`, which are in the working frame.

    Photos without a mask count only if none has one, and then inside the model's own outline.
    """
    targets = recipe.scene.targets(1, [view for view in views if view.mask is not None] or views)
    recipe.trace(targets)
    model, scores = recipe.model(), []
    for target in targets:
        cover = target.mask
        if not target.masked:
            cover = see_surface(model.shapes, model.detail, target.camera, recipe.scene.backend.rasterize).alpha
        inside = (cover > 0.5) & (target.valid > 0)
        if inside.any():
            error = (_exposed_like_photo(recipe, target, inside).clamp(0, 1) - target.color)[:, inside]
            scores.append(-10 * math.log10(max(error.square().mean().item(), 1e-10)))
    return float(np.mean(scores)) if scores else None


def _exposed_like_photo(recipe: Recipe, target: Target, inside: Tensor) -> Tensor:
    """The render [3, H, W] after fitting three gains, exposure and white balance, and nothing else."""
    lighting = recipe.calibration.snapshot().lighting(None, target.camera)
    render = recipe.predict(target, lighting)
    for _ in range(GAIN_ROUNDS):
        if (response := lighting.response) is None:
            break
        used = inside & ~target.clipped & (render > 0.02)
        wanted, shown = ((picture * render * used).sum((1, 2)) + 1e-6 for picture in (target.color, render))
        gain = srgb_to_linear(0.5 * wanted / shown) / srgb_to_linear(torch.full_like(shown, 0.5))
        lighting = lighting._replace(response=response._replace(gain=response.gain * gain))
        render = recipe.predict(target, lighting)
    return render

"""Showing Blender the fit while it runs."""

import math
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..fit.loop import Recipe
from ..formats.preview import MAX_PREVIEW_SURFELS, Preview, write_preview
from ..model.storage import describe_model

SECONDS_BETWEEN_PREVIEWS = 2.0
FAINT = 0.2  # opacity; Blender draws the preview opaque


class Previewer:
    def __init__(self, folder: Path) -> None:
        self._folder, self._written_at = folder, -math.inf

    def __call__(self, recipe: Recipe) -> None:
        if time.monotonic() - self._written_at < SECONDS_BETWEEN_PREVIEWS:
            return
        model = recipe.model()
        result, surfels = describe_model(model, recipe.scene.origin, recipe.scene.unit)
        shown = np.flatnonzero(surfels.opacities > min(FAINT, surfels.opacities.mean() / 2))
        stride = max(math.ceil(len(shown) / MAX_PREVIEW_SURFELS), 1)
        shown = shown[::stride]
        colors = model.materials()[:, :3].cpu().numpy()
        shape = surfels.positions[shown], surfels.rotations[shown], surfels.scales[shown] * math.sqrt(stride)
        with suppress(OSError):  # A lost preview must not cost the job.
            write_preview(self._folder, Preview(*shape, colors[shown], result.bases if recipe.has_materials else []))
        self._written_at = time.monotonic()

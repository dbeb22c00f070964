"""The one way through: photos, a fit, meshes, the result folder."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import torch

from ..capture.views import Capture, View
from ..fit.loop import Recipe
from ..fit.run import Fitted, Oversight, fit
from ..formats.errors import InputError
from ..formats.progress import read_request
from ..formats.result import MODEL_FILE
from ..formats.settings import Settings
from ..mesh.tsdf import NoSurface
from ..raster.select import Backend, choose_backend
from ..texture.asset import Asset, build_asset
from .job import Job
from .loading import load_capture
from .previews import Previewer
from .publish import Outcome, publish
from .stages import fitting_stages, loading_stages
from .tracker import Tracker

log = logging.getLogger(__name__)

KEPT_GROUND_THICKNESS = 0.05  # of the subject's radius


def reconstruct(job: Job, tracker: Tracker) -> dict[str, Any]:
    """Fill the job's folder and return the report."""
    backend = choose_backend(job.settings.device)
    log.info("Device: %s. %s", backend.name, " ".join(backend.notes))
    resolution, progress = job.settings.quality.resolution, loading_stages(tracker)
    capture = load_capture(
        job.capture, resolution=resolution, cache_folder=job.folder, settings=job.settings, progress=progress
    )
    for warning in capture.warnings:
        log.warning(warning)
    job.begin(capture.views)
    try:
        return _fit_and_mesh(capture, backend, job, tracker)
    except torch.cuda.OutOfMemoryError as error:
        if job.settings.device == "cuda":
            cure = "Close other programs that use it, or use --device cpu. The fit so far is kept for --resume."
            raise InputError(job.capture, "needs more memory than the graphics card has free", cure) from error
    # Outside the handler, whose traceback would keep the card's memory taken.
    torch.cuda.empty_cache()
    capture.warnings.append("The graphics card ran out of memory, so the job went on with the CPU.")
    log.warning(capture.warnings[-1])
    return _fit_and_mesh(capture, choose_backend("cpu"), replace(job, resume=True), tracker)


def _fit_and_mesh(capture: Capture, backend: Backend, job: Job, tracker: Tracker) -> dict[str, Any]:
    training, held_out = split_views(capture.views, job.settings.holdout)
    fitted = fit(replace(capture, views=training), held_out, job.settings, backend, _oversight(job, tracker))
    outcome = Outcome(capture, backend, fitted)
    try:
        outcome.asset = _mesh(fitted, backend, job.settings, tracker)
    except torch.cuda.OutOfMemoryError:
        raise
    except Exception as error:
        # The fit is worth keeping, but not at the price of an earlier result that is whole.
        if not (job.folder / MODEL_FILE).exists():
            fitted.warnings.append(f"No meshes could be made: {error}")
            publish(outcome, job, tracker)
        if isinstance(error, NoSurface):
            cure = "Check that the masks cover the subject, and that the photos go all around it."
            raise InputError(job.capture, "the fit found no closed surface, so there are no meshes", cure) from error
        raise
    report = publish(outcome, job, tracker)
    if fitted.done == 1:
        job.finish()
    return report


def _oversight(job: Job, tracker: Tracker) -> Oversight:
    advance, preview = fitting_stages(tracker, job.settings), Previewer(job.folder)

    def after_step(done: float, recipe: Recipe) -> None:
        advance(done)
        if job.preview:
            preview(recipe)

    return Oversight(job.checkpoint, job.resuming, after_step, lambda: read_request(job.folder) == "finish")


def _mesh(fitted: Fitted, backend: Backend, settings: Settings, tracker: Tracker) -> Asset:
    ground = fitted.ground
    if ground and settings.keep_ground:  # Nothing is meshed below the ground, so the table needs some thickness.
        ground = replace(ground, height=ground.height - KEPT_GROUND_THICKNESS)
    return build_asset(
        fitted.model,
        fitted.calibrated,
        backend.rasterize,
        faces=settings.quality.faces,
        texture_size=settings.quality.texture_size,
        ground=ground,
        progress=tracker.stage("Making meshes", 0.95),
    )


def split_views(views: list[View], holdout: int) -> tuple[list[View], list[View]]:
    """The training views and the held-out ones: the first by name, and every `holdout`th after it."""
    held_out = views[::holdout] if holdout else []
    return [view for view in views if view not in held_out], held_out

"""The one way through: capture (photos, poses and masks, in `loading.py`), stereo, the fit (which also finds the
materials), mesh, textures, result folder. No stage calls the next."""

import logging
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import torch

from ..capture.checks.advice import FIXED_LIGHT
from ..capture.develop import spread
from ..capture.views import Capture, View
from ..fit.run import fit
from ..fit.working_scene import WorkingScene
from ..formats.errors import InputError
from ..formats.files import replace_files
from ..formats.result import FIT_FILE, MESH_FILE, SHAPE_FILE
from ..jit.threads import on_the_side
from ..materials.refit import PackedViews
from ..mesh.build import build_mesh, read_mesh
from ..mesh.options import MESH
from ..model.fitted import read_fit
from ..raster.select import Backend, choose_backend
from ..stereo.pictures import Pictures, chores_for_pictures
from ..stereo.shape import MeasuredShape, measure_shape, read_shape, shape_bytes
from ..texture.asset import build_asset, chores_for_asset
from ..texture.judging.comparison import compare_with_photos
from ..texture.photometry.lighting import BounceLight
from .displays import corrections_used, placed_photos
from .job import Job
from .loading import load_capture, loading_progress
from .previews import preview_hull, preview_points
from .progress_shares import LOADING_SHARES, fit_hooks, meshing_progress, stereo_progress
from .publish import Outcome, keeping_the_fit, publish
from .tracker import Tracker

log = logging.getLogger(__name__)


def reconstruct(job: Job, tracker: Tracker) -> dict[str, Any]:
    """Load the capture and run the stages on it, on the CPU if the graphics card proves too small."""
    backend = choose_backend(job.settings.device)
    log.info("Device: %s. %s", backend.name, " ".join(backend.notes))
    corrections = job.read_corrections()
    capture = load_capture(
        job.capture,
        resolution=job.settings.quality.resolution,
        cache_folder=job.folder,
        settings=job.settings,
        corrections=corrections,
        progress=loading_progress(tracker, LOADING_SHARES),
        on_poses=partial(preview_points, job),
        resuming=job.resuming or bool(job.redo),
    )
    for warning in capture.warnings:
        log.warning(warning)
    job.begin(capture.views)
    job.keep(corrections)
    placed = placed_photos(len(capture.views) + capture.set_aside, capture.left_out)
    tracker.announce(placed + corrections_used(corrections))
    try:
        return run_stages(capture, backend, job, tracker)
    except torch.cuda.OutOfMemoryError as error:
        if job.settings.device == "cuda":
            kept = "" if job.redo else " The fit so far is kept for --resume."
            cure = f"Close other programs that use it, or use --device cpu.{kept}"
            raise InputError(job.capture, "needs more memory than the graphics card has free", cure) from error
    # Outside the handler, whose traceback would keep the card's memory taken.
    torch.cuda.empty_cache()
    capture.warnings.append("The graphics card ran out of memory, so the job went on with the CPU.")
    log.warning(capture.warnings[-1])
    return run_stages(capture, choose_backend("cpu"), replace(job, resume=True), tracker)


def run_stages(capture: Capture, backend: Backend, job: Job, tracker: Tracker) -> dict[str, Any]:
    """Every stage after the capture. Returns the report."""
    settings, quality = job.settings, job.settings.quality
    training, held_out = split_views(capture.views, settings.holdout)

    scene = WorkingScene.of(replace(capture, views=training), backend)
    preview_hull(job, scene)
    if shape := _stereo(scene, job, tracker):
        scene, training = scene.measured(shape), shape.corrected(training, scene.unit)
        views = sorted([*training, *held_out], key=lambda view: view.name)
        warnings = [warning for warning in capture.warnings if warning != FIXED_LIGHT]  # Stereo knows better.
        capture = replace(capture, views=views, warnings=warnings + shape.warnings(training))

    kept = spread(range(len(scene.capture.views)), MESH.most_photos)
    used, fine_pixel = scene.capture.of_photos(kept), scene.pixel / quality.mesh_zoom
    if job.redo:
        fitted = read_fit(job.folder / FIT_FILE, len(scene.capture.views), backend.device)
    else:
        chores = chain(chores_for_asset(used), chores_for_pictures(used, fine_pixel) if shape else ())
        with on_the_side(chores):  # The fit cannot keep all cores busy.
            fitted = fit(scene, held_out, settings, fit_hooks(job, tracker))

    outcome, model = Outcome(capture, backend, fitted), fitted.model
    with keeping_the_fit(outcome, job, tracker):
        on_views, on_mesh, on_textures = meshing_progress(tracker)
        calibrated = fitted.calibrated_views(scene.capture.views, kept, scene.evenly_lit, backend.rasterize)
        packed = PackedViews(model, calibrated, backend.rasterize, on_views, scene.capture.flash_lit)
        fitted.traced_light.clear()  # Meshing needs the memory.
        if job.redo == "textures":
            outcome.mesh = read_mesh(job.folder / MESH_FILE, model)
        else:
            fine = partial(Pictures.read, used, fine_pixel) if shape else None
            outcome.mesh = build_mesh(model, packed, quality.faces, fitted.ground, settings.keep_ground, on_mesh, fine)
        bounce = [BounceLight.of(view) for view in packed.calibrated]
        del packed, calibrated
        calibration, size, sampling = fitted.calibration.of_photos(kept), quality.texture_size, quality.sampling
        asset = build_asset(model, outcome.mesh, used, calibration, bounce, size, on_textures, sampling)
        outcome.asset, outcome.comparisons = asset, compare_with_photos(asset, scene.capture, scene.light, sampling)

    report = publish(outcome, job, tracker)
    job.end(finished=fitted.done == 1)
    return report


def _stereo(scene: WorkingScene, job: Job, tracker: Tracker) -> MeasuredShape | None:
    """Its output is stored at once, so that a resumed job finds it. The published method has no such stage."""
    if job.settings.preset == "paper" or scene.silhouettes is None:
        return None
    if (job.folder / SHAPE_FILE).exists():
        return read_shape(job.folder / SHAPE_FILE, len(scene.capture.views))
    shape = measure_shape(scene.capture, scene.silhouettes, scene.box, job.settings, stereo_progress(tracker))
    if shape:
        replace_files(job.folder, {SHAPE_FILE: shape_bytes(shape)})
    return shape


def split_views(views: list[View], holdout: int) -> tuple[list[View], list[View]]:
    """The training views and the held-out ones: the first by name, and every `holdout`th after it."""
    held_out = views[::holdout] if holdout else []
    return [view for view in views if view not in held_out], held_out

"""The one way through: photos, a fit, meshes, the result folder."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..capture.load import load_capture
from ..errors import InputError
from ..files import json_bytes, replace_files
from ..fit.run import Fitted, fit
from ..mesh.asset import build_asset
from ..mesh.fusion import NoSurface
from ..mesh.gltf import glb_bytes
from ..model.storage import describe_model
from ..raster.select import Backend, choose_backend
from ..result import MODEL_FILE, REPORT_FILE, SHEET_FILE, PhotoCamera, Result, Surfels, result_files
from ..settings import Settings
from ..views import Capture, View
from .job import Job
from .sheet import draw_sheet
from .tracker import Tracker

log = logging.getLogger(__name__)

KEPT_GROUND_THICKNESS = 0.05  # of the subject's radius

# Only the progress bar depends on these.
LOADING_SHARES = {"Solving poses": 0.25, "Finding the subject": 0.08}  # of the work that is left; others are brief
MESHING_IN_STEPS = 1200  # meshing takes about as long as this many late steps of the fit
EARLY_STEPS, EARLY_COST = 0.4, 1 / 3  # the share of the steps that fit reduced photos, and what one costs of a late one


def reconstruct(job: Job, tracker: Tracker) -> dict[str, Any]:
    """Fill the job's folder and return the report."""
    settings, quality = job.settings, job.settings.quality
    backend = choose_backend(settings.device)
    log.info("Device: %s. %s", backend.name, " ".join(backend.notes))
    capture = load_capture(
        job.capture,
        resolution=quality.resolution,
        work_folder=job.folder,
        keep_ground=settings.keep_ground,
        box=settings.box,
        color_card=Path(settings.color_card) if settings.color_card else None,
        focal_length=settings.focal_length,
        flash_offset=settings.flash_offset,
        progress=_loading_stages(tracker),
    )
    for warning in capture.warnings:
        log.warning(warning)
    training, held_out = split_views(capture.views, settings.holdout)
    job.begin(capture.views)

    advance = _fitting_stages(tracker, settings)
    fitted = fit(replace(capture, views=training), held_out, settings, backend, job.checkpoint, job.resuming, advance)
    result, surfels = describe_model(fitted.model, fitted.origin, fitted.unit)
    result = replace(result, capture=str(job.capture.resolve()), settings=asdict(settings))

    def publish(meshes: dict[str, bytes], *warnings: str) -> dict[str, Any]:
        advance = tracker.stage("Writing the result", 1.0)
        report = _report(capture, fitted, backend, result, surfels)
        report["warnings"] += warnings
        files = {SHEET_FILE: draw_sheet(fitted, backend.rasterize, report), **meshes}
        files |= result_files(result, surfels, [_photo_camera(view) for view in capture.views])
        advance(0.9)
        report |= _costs(job, tracker, fitted)
        replace_files(job.folder, {REPORT_FILE: json_bytes(report), **files})
        return report

    ground = fitted.ground
    if ground and settings.keep_ground:  # Nothing is meshed below the ground, so the table needs some thickness.
        ground = replace(ground, height=ground.height - KEPT_GROUND_THICKNESS)
    try:
        asset = build_asset(
            fitted.model,
            fitted.evidence,
            backend.rasterize,
            faces=quality.faces,
            texture_size=quality.texture_size,
            ground=ground,
            progress=tracker.stage("Making meshes", 0.95),
        )
        surfels.uv = asset.nearest_uv(fitted.model.discs.means.detach().cpu().numpy(), surfels.weights.argmax(1))
        glb = glb_bytes(asset, [basis.name for basis in result.bases], fitted.origin, fitted.unit)
    except Exception as error:
        # The fit is worth keeping, but not at the price of an earlier result that is whole.
        if not (job.folder / MODEL_FILE).exists():
            publish({}, f"No meshes could be made: {error}")
        if isinstance(error, NoSurface):
            cure = "Check that the masks cover the subject, and that the photos go all around it."
            raise InputError(job.capture, "the fit found no closed surface, so there are no meshes", cure) from error
        raise
    report = publish({MODEL_FILE: glb})
    job.finish()
    return report


def split_views(views: list[View], holdout: int) -> tuple[list[View], list[View]]:
    """The training views and the held-out ones: the first by name, and every `holdout`th after it."""
    held_out = views[::holdout] if holdout else []
    return [view for view in views if view not in held_out], held_out


def summary(report: dict[str, Any], folder: Path) -> str:
    lines = [f"Warning: {warning}" for warning in report["warnings"]]
    lines.append(f"{report['bases']} materials on {report['surfels']:,} surfels, in {report['seconds']:.0f} s:")
    lines += [
        f"  {material['share']:4.0%}  {material['name']:<24}"
        f"roughness {material['roughness']:.2f}, metallic {material['metallic']:.2f}"
        for material in report["materials"]
    ]
    if "holdout_psnr_object" in report:
        lines.append(f"The held-out photos are predicted to {report['holdout_psnr_object']:.1f} dB.")
    return "\n".join([*lines, f"Meshes: {folder / MODEL_FILE}", f"Overview: {folder / SHEET_FILE}"])


def _loading_stages(tracker: Tracker) -> Callable[[str, float], None]:
    """Which stages loading needs is not known beforehand, so none can tell the time left."""
    stages: dict[str, Callable[[float], None]] = {}

    def advance(name: str, done: float) -> None:
        if name not in stages:
            stages[name] = tracker.stage(name, LOADING_SHARES.get(name, 0.03), estimate=False)
        stages[name](done)

    return advance


def _fitting_stages(tracker: Tracker, settings: Settings) -> Callable[[float], None]:
    """Takes the share of the steps that is done. Until the first is, the engine may be compiling itself."""
    early_cost = 1.0 if settings.preset == "paper" else EARLY_COST
    tracker.stage("Preparing the fit (slow on the first run)", 0.0, estimate=False)
    fitting: Callable[[float], None] | None = None

    def work(done: float) -> float:
        return settings.quality.steps * (early_cost * min(done, EARLY_STEPS) + max(done - EARLY_STEPS, 0))

    def advance(done: float) -> None:
        nonlocal fitting
        fitting = fitting or tracker.stage("Fitting", work(1) / (work(1) + MESHING_IN_STEPS))
        fitting(work(done) / work(1))

    return advance


def _photo_camera(view: View) -> PhotoCamera:
    camera = view.camera
    lens = float(camera.fx), float(camera.fy), float(camera.cx), float(camera.cy)
    return PhotoCamera(view.name, int(camera.width), int(camera.height), *lens, camera.blender_pose)


def _report(capture: Capture, fitted: Fitted, backend: Backend, result: Result, surfels: Surfels) -> dict[str, Any]:
    area = surfels.scales.prod(1, dtype=float) * surfels.opacities
    shares = (area @ surfels.weights / area.sum()).tolist()
    report: dict[str, Any] = {
        "device": backend.device.type,
        "photos": len(capture.views),
        "surfels": len(surfels.positions),
        "bases": len(result.bases),
        "materials": [asdict(basis) | {"share": share} for basis, share in zip(result.bases, shares, strict=True)],
        "warnings": [*capture.warnings, *fitted.warnings],
    }
    if fitted.holdout_psnr_object is not None:
        report["holdout_psnr_object"] = float(fitted.holdout_psnr_object)
    return report


def _costs(job: Job, tracker: Tracker, fitted: Fitted) -> dict[str, Any]:
    return {
        "seconds": round(time.monotonic() - job.started, 1),
        "stage_seconds": {stage: round(seconds, 1) for stage, seconds in tracker.seconds.items()},
        "fit_seconds": {part: round(seconds, 1) for part, seconds in fitted.seconds.items()},
        "peak_memory_bytes": _peak_memory(),
    }


def _peak_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak if sys.platform == "darwin" else peak * 1024

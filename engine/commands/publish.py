"""Writing the result folder, all of it at once."""

import itertools
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch

from ..capture.develop import spread
from ..capture.views import Capture, View
from ..formats.errors import InputError
from ..formats.files import FileInUse, json_bytes, replace_files
from ..formats.result import (
    FIT_FILE,
    MESH_FILE,
    MODEL_FILE,
    PHOTOS_FOLDER,
    REPORT_FILE,
    SHEET_FILE,
    PhotoCamera,
    Result,
    Surfels,
    result_files,
)
from ..jit.threads import meanwhile
from ..mesh.build import ScanMesh, mesh_bytes
from ..mesh.tsdf import NoSurface
from ..mesh.viewpoints import Viewpoints, shape_warnings
from ..model.fitted import Fitted, fit_bytes
from ..model.model import Bases, Model
from ..model.naming import basis_names
from ..model.storage import describe_model
from ..model.targets import make_target
from ..raster.select import Backend
from ..texture.asset import Asset
from ..texture.gltf import glb_bytes
from ..texture.judging.comparison import Comparison
from ..texture.judging.verdict import NO_ASSET, judge
from ..texture.surfels import repainted
from .job import Job
from .photos import photo_files, remove_surplus_photos
from .sheet import draw_comparisons, draw_materials, draw_shape, sheet_bytes
from .tracker import Tracker


@dataclass(eq=False)
class Outcome:
    capture: Capture
    backend: Backend
    fitted: Fitted
    mesh: ScanMesh | None = None
    asset: Asset | None = None
    comparisons: list[Comparison] = field(default_factory=list)  # of the asset


@contextmanager
def keeping_the_fit(outcome: Outcome, job: Job, tracker: Tracker) -> Iterator[None]:
    """If a later stage fails, the fit is worth keeping, but not at the price of an earlier result that is whole."""
    try:
        yield
    except torch.cuda.OutOfMemoryError:
        raise
    except Exception as error:
        if not (job.redo or (job.folder / MODEL_FILE).exists()):
            outcome.capture.warnings.append(f"No {'textures' if outcome.mesh else 'meshes'} could be made: {error}")
            (job.folder / MESH_FILE).unlink(missing_ok=True)  # It may be of an earlier state of this fit.
            publish(outcome, job, tracker)
        if isinstance(error, NoSurface):
            cure = "Check that the masks cover the subject, and that the photos go all around it."
            raise InputError(job.capture, "the fit found no closed surface, so there are no meshes", cure) from error
        raise


def publish(outcome: Outcome, job: Job, tracker: Tracker) -> dict[str, Any]:
    """Returns the report."""
    advance, fitted, views = tracker.stage("Writing the result", 1.0), outcome.fitted, outcome.capture.views
    shown, result, surfels = _described(fitted, outcome.asset)
    result = replace(result, capture=str(job.capture.resolve()), settings=asdict(job.settings))
    report = _report(outcome, result, surfels)
    names = [basis.name for basis in result.bases]
    with meanwhile(lambda: outcome.asset and glb_bytes(outcome.asset, names, fitted.origin, fitted.unit)) as packed:
        files = photo_files(job.folder, views)
        if not job.redo:
            files[FIT_FILE] = fit_bytes(fitted)
        if outcome.mesh:
            files[MESH_FILE] = mesh_bytes(outcome.mesh)
        report, files[SHEET_FILE] = _judged(outcome, shown, report)
        if model := packed():
            files[MODEL_FILE] = model
    files |= result_files(result, surfels, [_photo_camera(view) for view in views])
    advance(0.9)
    report |= _costs(job, tracker, fitted)
    write_result(job, {REPORT_FILE: json_bytes(report), **files})
    remove_surplus_photos(job.folder, len(views))
    return report


def _judged(outcome: Outcome, shown: Model, report: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    """The `report` with the shape's figures and the verdict, and its picture."""
    fitted, parts = outcome.fitted, []
    framed = [replace(view, camera=view.camera.in_frame(fitted.origin, fitted.unit)) for view in outcome.capture.views]
    if scan := outcome.mesh:
        viewpoints = Viewpoints.of(scan.mesh, framed, fitted.ground)
        warnings = shape_warnings(scan.mesh, scan.confidence, viewpoints)
        report = report | {"shape": scan.confidence.shares(scan.mesh), "warnings": report["warnings"] + warnings}
        parts.append(draw_shape(scan, viewpoints, warnings))
    cameras = [make_target(0, view, 1, fitted.outline, torch.device("cpu")).camera for view in spread(framed, 4)]
    parts.append(draw_materials(shown, cameras, outcome.backend.rasterize, report["materials"]))
    verdict = NO_ASSET
    if outcome.comparisons:
        verdict = judge(outcome.comparisons, report["shape"], outcome.capture)
        parts.append(draw_comparisons(outcome.comparisons))
    report = {"verdict": asdict(verdict)} | report
    return report, sheet_bytes(report, parts)


def write_result(job: Job, files: dict[str, bytes]) -> None:
    """If a file of the old result is in use, that result stays whole, and the new one goes into a folder of its own."""
    try:
        replace_files(job.folder, files)
    except FileInUse as error:
        beside = next(x for n in itertools.count(1) if not os.path.lexists(x := job.folder / f"new-result-{n}"))
        (beside / PHOTOS_FOLDER).mkdir(parents=True)
        replace_files(beside, files)
        cause = f"is open in another program, so the old result stays, and the new one is in {beside}"
        raise InputError(error.filename, cause, f"Use that, or close the program and {job.again(True)}.") from error


def _described(fitted: Fitted, asset: Asset | None) -> tuple[Model, Result, Surfels]:
    """The surfels with the asset's materials, which are the last word."""
    if asset is None:
        return fitted.model, *describe_model(fitted.model, fitted.origin, fitted.unit)
    (model, uv), typical = repainted(fitted.model, asset), torch.from_numpy(asset.typical)
    names = basis_names(Bases(typical[:, :3], typical[:, 3], typical[:, 4]), fitted.calibration.flash_lit)
    result, surfels = describe_model(model, fitted.origin, fitted.unit, names)
    return model, result, replace(surfels, uv=uv)


def _photo_camera(view: View) -> PhotoCamera:
    camera = view.camera
    lens = float(camera.fx), float(camera.fy), float(camera.cx), float(camera.cy)
    return PhotoCamera(view.name, int(camera.width), int(camera.height), *lens, camera.blender_pose)


def _report(outcome: Outcome, result: Result, surfels: Surfels) -> dict[str, Any]:
    capture, fitted = outcome.capture, outcome.fitted
    area = surfels.scales.prod(1, dtype=float) * surfels.opacities
    shares = (area @ surfels.weights / max(area.sum(), sys.float_info.min)).tolist()
    materials = [asdict(basis) | {"share": share} for basis, share in zip(result.bases, shares, strict=True)]
    if outcome.asset:
        for material, roughness in zip(materials, outcome.asset.typical[:, 3].tolist(), strict=True):
            material["usual_roughness"] = roughness
    report: dict[str, Any] = {
        "device": outcome.backend.device.type,
        "photos": len(capture.views),
        "pictures": {"taken_as": "rendered" if capture.rendered else "photographs", "why": capture.rendered_reason},
        "light": "flash" if fitted.calibration.flash_lit else "ordinary",
        "surfels": len(surfels.positions),
        "bases": len(result.bases),
        "materials": materials,
        "warnings": [*capture.warnings, *fitted.warnings],
    }
    if fitted.done < 1:
        report["stopped_at"] = fitted.done
    if fitted.holdout_psnr_object is not None:
        report["holdout_psnr_object"] = float(fitted.holdout_psnr_object)
    return report


def _costs(job: Job, tracker: Tracker, fitted: Fitted) -> dict[str, Any]:
    return {
        **({"redo": job.redo} if job.redo else {}),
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

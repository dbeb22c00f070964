"""Flash Scan for pipelines. docs/python.md lists what is public; torch loads only once a reconstruction starts."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from .capture.views import Capture
from .commands.job import Job
from .commands.running import run_job
from .commands.tracker import Tracker
from .formats import result
from .formats.errors import InputError
from .formats.progress import Progress
from .formats.settings import DEFAULTS, Settings

__all__ = ["InputError", "Progress", "Scan", "Settings", "load_capture", "open_result", "reconstruct", "review"]


@dataclass(frozen=True, eq=False)
class Scan:
    """A result folder, read whole."""

    folder: Path
    model: Path | None  # model.glb; None if no meshes could be made
    bases: list[result.Basis]
    surfels: result.Surfels
    cameras: list[result.PhotoCamera]
    report: dict[str, Any]


def load_capture(capture: str | PathLike[str], settings: Settings = DEFAULTS) -> Capture:
    """The photos as the fit would get them. Poses and masks that the capture lacks are found, but not kept."""
    from .commands import loading  # Opening a result should not wait for the decoders.

    resolution = settings.quality.resolution
    with tempfile.TemporaryDirectory(prefix="flashscan-") as folder:
        return loading.load_capture(Path(capture), resolution=resolution, cache_folder=Path(folder), settings=settings)


def reconstruct(
    capture: str | PathLike[str],
    output: str | PathLike[str],
    settings: Settings = DEFAULTS,
    *,
    resume: bool = False,
    overwrite: bool = False,
    redo: str | None = None,
    corrections: str | PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Scan:
    """What `flashscan reconstruct` does, in this process and without printing."""
    if resume and overwrite:
        raise InputError(output, "cannot be both resumed and overwritten", "Choose one of the two.")
    if redo and (resume or overwrite):
        raise InputError(output, "cannot be redone and also resumed or overwritten", "Choose one of the three.")
    with Tracker(listener=progress or (lambda message: None)) as tracker:
        file = Path(corrections) if corrections else None
        run_job(Job(Path(capture), Path(output), settings, resume, overwrite, redo=redo, corrections=file), tracker)
    return open_result(output)


def review(
    capture: str | PathLike[str],
    output: str | PathLike[str],
    settings: Settings = DEFAULTS,
    *,
    corrections: str | PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> list[str]:
    """What `flashscan reconstruct --review` does. Returns the warnings, also of corrections that were not followed."""
    file = Path(corrections) if corrections else None
    with Tracker(listener=progress or (lambda message: None)) as tracker:
        report = run_job(Job(Path(capture), Path(output), settings, corrections=file, review=True), tracker)
    return report["warnings"] if report else []


def open_result(folder: str | PathLike[str]) -> Scan:
    folder = Path(folder)
    model = folder / result.MODEL_FILE if (folder / result.MODEL_FILE).is_file() else None
    bases, surfels = result.read_result(folder).bases, result.read_surfels(folder)
    return Scan(folder, model, bases, surfels, result.read_cameras(folder), result.read_report(folder))

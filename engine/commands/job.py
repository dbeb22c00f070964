"""A reconstruction's hold on its output folder: whose it is, whether it resumes, its lock and its log."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..capture.views import View
from ..formats.errors import InputError
from ..formats.files import draft_of, refuse_link, replace_files, writing
from ..formats.preview import PREVIEW_FILE
from ..formats.result import CHECKPOINT_FILE, JOB_FILE, LOG_FILE, RESULT_FILE, read_versioned, versioned_bytes
from ..formats.settings import Settings, flag
from .stopping import taking_requests
from .tracker import Tracker

log = logging.getLogger(__name__)

LOCK_FILE = ".lock"
CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", LOCK_FILE, draft_of(Path(JOB_FILE)).name}
START_AGAIN = "--overwrite to start again"


@dataclass(frozen=True)
class Job:
    capture: Path
    folder: Path
    settings: Settings
    resume: bool = False
    overwrite: bool = False
    preview: bool = False
    started: float = field(default_factory=time.monotonic)

    @property
    def checkpoint(self) -> Path:
        return self.folder / CHECKPOINT_FILE

    @property
    def resuming(self) -> bool:
        """A job that was stopped before its first checkpoint simply starts again."""
        return self.resume and self.checkpoint.exists()

    def begin(self, views: list[View]) -> None:
        """Call once the capture has loaded: until then, an earlier job's checkpoint is safe."""
        photos = {view.name: _fingerprint(view) for view in views}
        if not self.resuming:
            self.checkpoint.unlink(missing_ok=True)
            self._write_record(photos)
            return
        earlier = self._read_record().get("photos", {})
        for name in sorted(photos.keys() | earlier.keys()):
            if not _same_photo(photos.get(name), earlier.get(name)):
                cause = f"{name}, its pose or its mask is not as it was when the job began"
                raise InputError(self.capture, cause, f"Put it back, or use {START_AGAIN}.")

    def finish(self) -> None:
        self._write_record({}, finished=True)
        self.checkpoint.unlink(missing_ok=True)

    def check_places(self, progress_file: Path | None) -> None:
        if not self.capture.exists():
            raise InputError(self.capture, "does not exist", "Name a folder of photos or a video.")
        if self.folder.resolve().is_relative_to(self.capture.resolve()):
            cause = "lies inside the capture, where its pictures would be taken for photos"
            raise InputError(self.folder, cause, "Choose a folder beside the capture.")
        if self.capture.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(self.folder, "holds the capture itself", "Choose a folder beside the capture.")
        if (self.folder / JOB_FILE).exists():
            self._read_record()  # Another program may have a file of that name.
        elif self.folder.exists():
            ours = progress_file.resolve() if progress_file else None
            if any(path.name not in CLUTTER and path.resolve() != ours for path in self.folder.iterdir()):
                raise InputError(self.folder, "holds files that are not Flash Scan's", "Choose a new or empty folder.")

    def claim(self) -> bool:
        """Whether there is work to do. Refuses to lose an earlier job's work unasked."""
        if not (self.folder / JOB_FILE).exists():
            self._write_record({})
            return True
        refuse_link(self.checkpoint)
        record, has_result = self._read_record(), (self.folder / RESULT_FILE).exists()
        if self.overwrite or not (has_result or self.checkpoint.exists()):
            return True
        finished = has_result and record.get("finished")
        if self.resume and (not finished or record.get("capture") == str(self.capture.resolve())):
            self._check_same_settings(record.get("settings", {}))
            return not finished
        if finished:
            raise InputError(self.folder, "already holds a result", f"Choose another folder, or use {START_AGAIN}.")
        raise InputError(self.folder, "holds an unfinished job", f"Use --resume to continue it, or {START_AGAIN}.")

    def _check_same_settings(self, earlier: dict[str, Any]) -> None:
        now = json.loads(json.dumps(asdict(self.settings)))  # as the record has them: lists for tuples
        changes = [
            f"{flag(name)} was {earlier[name]}, not {value}"
            for name, value in now.items()
            if name != "device" and earlier.get(name, value) != value
        ]
        if changes:
            cause = f"was begun with other settings ({'; '.join(changes)})"
            raise InputError(self.folder, cause, f"Repeat those settings, or use {START_AGAIN}.")

    def _read_record(self) -> dict[str, Any]:
        record = read_versioned(self.folder / JOB_FILE)
        if not all(isinstance(record.get(key, {}), dict) for key in ("photos", "settings")):
            raise InputError(self.folder / JOB_FILE, "is damaged", "Choose another folder.")
        return record

    def _write_record(self, photos: dict[str, list[float]], finished: bool = False) -> None:
        record = {"capture": str(self.capture.resolve()), "settings": asdict(self.settings), "finished": finished}
        replace_files(self.folder, {JOB_FILE: versioned_bytes(record | {"photos": photos})})


def run_job(job: Job, tracker: Tracker) -> dict[str, Any] | None:
    """The report, or None if the job had been finished before."""
    with writing(job.folder):
        job.check_places(tracker.file)
        job.folder.mkdir(parents=True, exist_ok=True)
        with _locked(job.folder):
            if not job.claim():
                job.checkpoint.unlink(missing_ok=True)  # left by a job that was killed in its last moment
                return None
            with _logging_to(job.folder / LOG_FILE), taking_requests(job.folder), _previewing(job.folder):
                log.info("%s", job)
                tracker.stage("Starting", 0.0)
                with _memory_explained(job):
                    return _work(job, tracker)


def _work(job: Job, tracker: Tracker) -> dict[str, Any]:
    """Each import is slower than the one before, and no refusal should wait for more than it needs."""
    from ..capture.cache import RESOLUTION_FILE
    from ..capture.checks.precheck import precheck

    precheck(job.capture)
    if not job.resume:
        (job.folder / RESOLUTION_FILE).unlink(missing_ok=True)

    from .reconstruct import reconstruct

    return reconstruct(job, tracker)


def _fingerprint(view: View) -> list[float]:
    """Compared with a tolerance, since another machine decodes a photo a little differently."""
    camera, color = view.camera, view.color[::2, ::2].astype(np.float64)
    quarters = [part.mean((0, 1)) for half in np.array_split(color, 2) for part in np.array_split(half, 2, axis=1)]
    covered = 1.0 if view.mask is None else view.mask.mean(dtype=np.float64)
    return np.hstack([camera.position, camera.rotation.ravel(), camera.fx, covered, *quarters]).tolist()


def _same_photo(now: list[float] | None, earlier: Any) -> bool:
    try:
        return now is not None and len(now) == len(earlier) and np.allclose(now, earlier, 1e-3, 1e-6)
    except (TypeError, ValueError):
        return False


@contextmanager
def _previewing(folder: Path) -> Iterator[None]:
    """A preview is only ever that of the running job."""
    (folder / PREVIEW_FILE).unlink(missing_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):  # On Windows, Blender may be reading it.
            (folder / PREVIEW_FILE).unlink(missing_ok=True)


@contextmanager
def _memory_explained(job: Job) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "DefaultCPUAllocator" not in str(error):  # torch has no type for it
            raise
        cure = "Close other programs and use --resume, or choose a lower --preset."
        raise InputError(job.capture, "needs more memory than is free", cure) from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when the process ends, however it ends."""
    refuse_link(folder / LOCK_FILE)
    try:
        held = FileLock(folder / LOCK_FILE).acquire(blocking=False)
    except Timeout:
        raise InputError(folder, "is in use by another job", "Wait for it, or choose another folder.") from None
    with held:
        yield


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    refuse_link(path)
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logging.getLogger(__name__.rpartition(".commands")[0]).setLevel(logging.INFO)
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(True)
    try:
        yield
    except KeyboardInterrupt:
        log.info("Stopped")
        raise
    except Exception as error:
        log.error("Failed: %s", error, exc_info=not isinstance(error, InputError))
        raise
    finally:
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(handler)
        handler.close()

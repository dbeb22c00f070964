"""A reconstruction's hold on its output folder: whose it is, whether it resumes, its lock and its log."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..errors import InputError
from ..files import replace_files, writing
from ..result import CHECKPOINT_FILE, JOB_FILE, LOG_FILE, RESULT_FILE, read_versioned, versioned_bytes
from ..settings import Settings, flag
from ..views import View
from .tracker import Tracker

log = logging.getLogger(__name__)

LOCK_FILE = ".lock"
CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", LOCK_FILE, f".{JOB_FILE}.part"}
START_AGAIN = "--overwrite to start again"


@dataclass(frozen=True)
class Job:
    capture: Path
    folder: Path
    settings: Settings
    resume: bool = False
    overwrite: bool = False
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
            if name not in photos or name not in earlier or not np.allclose(photos[name], earlier[name], 1e-3, 1e-6):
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
        return read_versioned(self.folder / JOB_FILE)

    def _write_record(self, photos: dict[str, list[float]], finished: bool = False) -> None:
        record = {"capture": str(self.capture.resolve()), "settings": asdict(self.settings), "finished": finished}
        replace_files(self.folder, {JOB_FILE: versioned_bytes(record | {"photos": photos})})


def run_job(job: Job, tracker: Tracker) -> None:
    with writing(job.folder):
        job.check_places(tracker.file)
        job.folder.mkdir(parents=True, exist_ok=True)
        with _locked(job.folder):
            if not job.claim():
                print(f"{job.folder} is already finished.")
                return
            with _logging_to(job.folder / LOG_FILE):
                log.info("%s", job)
                tracker.stage("Starting", 0.0)
                from .reconstruct import reconstruct, summary  # Loads torch, which no refusal should wait for.

                report = reconstruct(job, tracker)
    tracker.close_bar()
    print(summary(report, job.folder))


def _fingerprint(view: View) -> list[float]:
    """Compared with a tolerance, since solved poses and masks come back from their files rounded."""
    return [*view.camera.position.tolist(), *view.color[::4, ::4].mean((0, 1), dtype=np.float64).tolist()]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when the process ends, however it ends."""
    try:
        held = FileLock(folder / LOCK_FILE).acquire(blocking=False)
    except Timeout:
        raise InputError(folder, "is in use by another job", "Wait for it, or choose another folder.") from None
    with held:
        yield


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    if path.is_symlink():
        path.unlink()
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

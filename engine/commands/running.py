"""What surrounds the pipeline while a job runs: its lock, its log, and requests to stop."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..formats.errors import InputError
from ..formats.files import refuse_link, writing
from ..formats.preview import PREVIEW_FILE
from ..formats.result import LOG_FILE
from .allocator import keep_freed_memory
from .job import LOCK_FILE, Job
from .stopping import taking_requests
from .threads import limited_threads
from .tracker import Tracker

log = logging.getLogger(__name__)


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
                try:
                    return _work(job, tracker)
                except (MemoryError, RuntimeError) as error:
                    # torch has no type for it.
                    if isinstance(error, RuntimeError) and "DefaultCPUAllocator" not in str(error):
                        raise
                    cure = f"Close other programs and {job.again(tracker.has_capture)}, or choose a lower --preset."
                    raise InputError(job.capture, "needs more memory than is free", cure) from error


def _work(job: Job, tracker: Tracker) -> dict[str, Any]:
    """Each import is slower than the one before, and no refusal should wait for more than it needs."""
    from ..capture.cache import RESOLUTION_FILE
    from ..capture.checks.precheck import precheck

    keep_freed_memory()
    precheck(job.capture)
    if job.review:
        from .review import review

        with limited_threads(job.settings.threads):
            return review(job, tracker)
    if not (job.resume or job.redo):
        (job.folder / RESOLUTION_FILE).unlink(missing_ok=True)

    from .reconstruct import reconstruct

    with limited_threads(job.settings.threads):
        return reconstruct(job, tracker)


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
def _locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when the process ends, however it ends."""
    refuse_link(folder / LOCK_FILE)
    try:
        held = FileLock(folder / LOCK_FILE).acquire(blocking=False)
    except Timeout:
        raise InputError(folder, "is in use by another job", "Wait for it, or choose another folder.") from None
    with held:
        yield


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk gets one message when the result is written, not a traceback for each line that is lost."""
        if not isinstance(sys.exc_info()[1], OSError):
            super().handleError(record)


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    refuse_link(path)
    handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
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
        with suppress(OSError):
            handler.close()

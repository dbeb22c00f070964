"""What the engine is doing in this Blender. It lives outside the .blend file, beyond the reach of undo."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from ..engine.formats.review import Review
from .environment import Installation
from .inspection import CaptureCheck, EngineTest
from .job import Job
from .reconstruction import Rebuild, Reconstruction, Run
from .review import OpenReview, Reviewing

_QUIT_SECONDS = 5.0  # the engine saves its checkpoint within this time


@dataclass(frozen=True)
class Notice:
    text: str
    is_error: bool = False
    log: Path | None = None


@dataclass
class Session:
    job: Job | None = None  # running
    check: CaptureCheck | None = None  # runs beside the job, and then keeps its findings
    review: OpenReview | None = None  # Its engine has done the long part, and no longer counts as the job.
    notice: Notice | None = None
    resumable: Run | None = None
    finished: Path | None = None  # a result that is not in the scene yet
    replaces: str = ""  # the `uid` of the scan whose place that one takes
    import_when_idle: bool = False
    show_preview: bool = True
    _ended_job: Job | None = None  # kept for its log

    @property
    def busy(self) -> bool:
        checking = self.check is not None and self.check.state == "running"
        return self.job is not None or checking or self.import_when_idle

    @property
    def previewed(self) -> Reconstruction | None:
        """The job that has a preview to show. That stays until its result takes its place."""
        job = self.job or (self._ended_job if self.import_when_idle else None)
        return job if isinstance(job, Reconstruction) and job.preview is not None else None

    def start(self, job: Job) -> None:
        self.close_review()
        if self._ended_job is not None:
            self._ended_job.close()
        self.job, self._ended_job, self.notice, self.show_preview = job, None, None, True

    def start_check(self, check: CaptureCheck | None) -> None:
        if self.check is not None:
            self.check.close()
        self.check = check

    def poll(self) -> None:
        if self.check is not None:
            self.check.poll()
        if self.review is not None:
            self.review.poll()
        if self.job is not None:
            self.job.poll()
            if isinstance(self.job, Reviewing) and not self.job.stopping and (shown := self.job.news()):
                self._open_review(self.job, shown)
            elif self.job.state != "running":
                self._ended_job, self.job = self.job, None
                self._conclude(self._ended_job)

    def close_review(self) -> None:
        if self.review is not None:
            self.review.close()
        self.review = None

    def file_changed(self) -> None:
        """A result must not drop into a file that it was not made for."""
        self.import_when_idle = self.show_preview = False
        self.start_check(None)
        self.close_review()
        if isinstance(self.job, Reconstruction | Reviewing):
            self.job.file_changed = True

    def close(self) -> None:
        self.start_check(None)
        self.close_review()
        for job in (self.job, self._ended_job):
            if job is not None:
                job.close(_QUIT_SECONDS)
        vars(self).update(vars(Session()))

    def _open_review(self, job: Reviewing, shown: Review) -> None:
        self.job, self.review = None, OpenReview(job, shown)
        if job.file_changed:
            self.close_review()
            self.notice = Notice(f"{job.run.folder.name} is ready to be reviewed. Choose its capture and click Review.")

    def _conclude(self, job: Job) -> None:
        if isinstance(job, Reconstruction):
            self._keep_outcome(job)
        if job.state == "failed":
            self.notice = Notice(job.failure(), is_error=True, log=job.log)
        elif job.state == "cancelled":
            self.notice = Notice("Cancelled.")
        elif isinstance(job, Installation):
            self.notice = Notice(job.conclude())
        elif isinstance(job, EngineTest):
            self.notice = Notice("\n".join(job.output()))

    def _keep_outcome(self, job: Reconstruction) -> None:
        run = job.run
        worth_resuming = run.has_checkpoint() if job.state == "failed" else run.is_unfinished()
        if not isinstance(job, Rebuild):
            self.resumable = run if worth_resuming else None
        if job.made_result():  # A job whose meshing failed still leaves its surfels.
            self.replaces = job.scan if isinstance(job, Rebuild) else ""
            self.finished, self.import_when_idle = run.folder, job.state == "done" and not job.file_changed
        with contextlib.suppress(OSError):
            run.folder.rmdir()  # only if the engine wrote nothing


session = Session()

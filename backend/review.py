"""A review that is open in this Blender: the artist's corrections, and the engine that follows them."""

import contextlib
from dataclasses import replace
from pathlib import Path

from ..engine.formats.corrections import CORRECTIONS_FILE, Corrections, corrections_bytes, kept_corrections
from ..engine.formats.errors import InputError
from ..engine.formats.files import replace_files
from ..engine.formats.review import REVIEW_FILE, REVIEW_FOLDER, Review, read_review
from .environment import engine_command
from .job import Job
from .reconstruction import Run, file_stamp

FOLLOW_SECONDS = 900  # An engine that is left alone for longer gives its memory back, and starts again when needed.
_QUIT_SECONDS = 2.0  # It has nothing to save.


class Reviewing(Job):
    """`flashscan reconstruct --review`. It keeps the photos in memory, so that a click takes only seconds."""

    def __init__(self, python: Path, run: Run) -> None:
        super().__init__()
        self.python, self.run = python, run
        self.file_changed = False  # another .blend file has been opened since the start
        self._stamp = file_stamp(run.folder / REVIEW_FOLDER / REVIEW_FILE)  # of an earlier review in that folder
        options = [*run.settings.arguments(), "--review", "--follow", FOLLOW_SECONDS]
        arguments = [run.capture, "-o", run.folder, "--progress-file", self.progress_file, *options]
        self.start("Starting the engine", engine_command(python, "reconstruct", *map(str, arguments)))

    def news(self) -> Review | None:
        """Each state that the engine writes, once."""
        stamp = file_stamp(self.run.folder / REVIEW_FOLDER / REVIEW_FILE)
        if stamp not in (None, self._stamp):
            with contextlib.suppress(InputError):  # It is being replaced.
                review, self._stamp = read_review(self.run.folder), stamp
                return review
        return None

    def failure(self) -> str:
        return self.progress.message or super().failure()


class OpenReview:
    def __init__(self, job: Reviewing, shown: Review) -> None:
        self.job, self.run, self.shown = job, job.run, shown
        self.corrections = self._asked = shown.corrections  # the artist's, and the last that the engine was given
        self.failure = ""  # why the masks do not follow them

    @property
    def waiting(self) -> bool:
        """Whether the masks still lag behind the corrections."""
        return not self.failure and self.corrections != self.shown.corrections

    def correct(self, **changes: object) -> None:
        corrections = replace(self.corrections, **changes)  # type: ignore[arg-type]
        if corrections != self.corrections:
            write_corrections(self.run.folder, corrections)
            self.corrections, self.failure = corrections, ""

    def poll(self) -> None:
        was_running = self.job.state == "running"
        self.job.poll()
        self.shown = self.job.news() or self.shown
        if self.job.state == "running":
            self._asked = self.corrections
        elif was_running and self.job.state == "failed" and self.corrections == self._asked:
            self.failure = self.job.failure()
        elif self.waiting:
            self.job.close()
            self.job, self._asked = Reviewing(self.job.python, self.run), self.corrections

    def close(self) -> None:
        self.job.close(_QUIT_SECONDS)


def write_corrections(folder: Path, corrections: Corrections) -> None:
    if corrections != kept_corrections(folder):
        replace_files(folder, {CORRECTIONS_FILE: corrections_bytes(corrections)})

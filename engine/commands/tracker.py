"""A job's progress, told to the log, the progress file and a listener."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median_low
from types import TracebackType

from ..formats.errors import InputError
from ..formats.files import writing
from ..formats.progress import Progress, read_progress, write_progress
from .displays import SECONDS_BETWEEN_LINES, progress_line

log = logging.getLogger(__name__)

SECONDS_BETWEEN_MESSAGES = 0.25
SECONDS_BEFORE_ESTIMATE = 3.0
PACED_UPDATES = 500  # the latest ones set the pace
LONGEST_STALL = 3.0  # times the usual pace; what takes longer, such as compiling, is not expected to recur


def _pace(strides: deque[tuple[float, float]]) -> float:
    """Seconds for the whole job."""
    slowest = LONGEST_STALL * median_low(seconds / gain for seconds, gain in strides) or math.inf
    return sum(min(seconds, slowest * gain) for seconds, gain in strides) / sum(gain for _, gain in strides)


class Tracker:
    """As a context, it reports how the job ended."""

    def __init__(
        self,
        file: Path | None = None,
        clock: Callable[[], float] = time.monotonic,
        listener: Callable[[Progress], None] = lambda progress: None,
    ) -> None:
        self.file, self.progress = file, Progress()
        self.seconds: dict[str, float] = {}  # by stage
        self._clock, self._listener = clock, listener
        self._updated = self._told = self._logged = clock()

    def __enter__(self) -> Tracker:
        if self.file:
            with writing(self.file):
                if self.file.exists() and self.file.stat().st_size and not read_progress(self.file):
                    raise InputError(self.file, "exists and is not a progress file", "Name another file.")
                self.file.parent.mkdir(parents=True, exist_ok=True)
                write_progress(self.file, self.progress)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is None:
            self.progress = Progress("done", "Done", 1.0, 0.0, found=self.progress.found)
        elif isinstance(error, KeyboardInterrupt):
            self.progress = replace(self.progress, state="cancelled", seconds_left=None)
        else:
            unforeseen = f"{type(error).__name__}: {error}. The log has the details."
            message = str(error) if isinstance(error, InputError) else unforeseen
            self.progress = replace(self.progress, state="failed", seconds_left=None, message=message)
        self._tell()

    def stage(self, name: str, share: float, estimate: bool = True) -> Callable[[float], None]:
        """Begin a stage that is `share` of the work still to do; call the result with how far it is, 0 to 1."""
        start = self.progress.fraction
        first: float | None = None
        last = 0.0, start  # time and fraction
        strides: deque[tuple[float, float]] = deque(maxlen=PACED_UPDATES)  # seconds taken and fraction gained

        def advance(done: float) -> None:
            nonlocal first, last
            now = self._clock()
            fraction = max(self.progress.fraction, start + (1 - start) * share * min(done, 1.0))
            # The pace counts from the first step: compiling and a resumed job's earlier steps would falsify it.
            if first is None and done > 0:
                first, last = now, (now, fraction)
            elif fraction > last[1]:
                strides.append((now - last[0], fraction - last[1]))
                last = now, fraction
            left = self.progress.seconds_left if estimate else None
            due = now - self._told >= SECONDS_BETWEEN_MESSAGES  # An estimate costs a tenth of a step.
            if due and estimate and first is not None and now - first >= SECONDS_BEFORE_ESTIMATE and strides:
                left = (1 - fraction) * _pace(strides)
            self._update(Progress("running", name, fraction, left, found=self.progress.found))

        advance(0.0)
        return advance

    @property
    def has_capture(self) -> bool:
        """It is announced once the job has taken the folder over."""
        return bool(self.progress.found)

    def announce(self, found: str) -> None:
        """Every message from now on carries it."""
        self.progress = replace(self.progress, found=found)
        log.info("%s", found)
        self._tell()

    def _update(self, progress: Progress) -> None:
        now, stage = self._clock(), self.progress.stage
        self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._updated
        self.progress, self._updated = progress, now
        if progress.stage == stage and now - self._told < SECONDS_BETWEEN_MESSAGES:
            return
        self._told = now
        self._tell()
        if progress.stage != stage or now - self._logged >= SECONDS_BETWEEN_LINES:
            self._logged = now
            log.info(progress_line(progress))

    def _tell(self) -> None:
        if self.file:
            with suppress(OSError):  # A lost message must not cost the job.
                write_progress(self.file, self.progress)
        self._listener(self.progress)

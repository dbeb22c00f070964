"""A job's progress, told to the terminal, the log and the progress file."""

from __future__ import annotations

import logging
import math
import signal
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median_low
from types import TracebackType

from tqdm import tqdm

from ..errors import InputError
from ..files import writing
from ..progress import Progress, format_duration, read_progress, write_progress

log = logging.getLogger(__name__)

SECONDS_BETWEEN_MESSAGES = 0.25
SECONDS_BEFORE_ESTIMATE = 3.0
SECONDS_BETWEEN_LINES = 30.0  # in the log, and on an output that is no terminal
PACED_UPDATES = 500  # the latest ones set the pace
LONGEST_STALL = 3.0  # times the usual pace; what takes longer, such as compiling, is not expected to recur


def _pace(strides: deque[tuple[float, float]]) -> float:
    """Seconds for the whole job."""
    slowest = LONGEST_STALL * median_low(seconds / gain for seconds, gain in strides) or math.inf
    return sum(min(seconds, slowest * gain) for seconds, gain in strides) / sum(gain for _, gain in strides)


class Tracker:
    """As a context, it turns SIGTERM into KeyboardInterrupt and reports how the job ended."""

    def __init__(self, file: Path | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self.file, self.progress = file, Progress()
        self.seconds: dict[str, float] = {}  # by stage
        self._clock = clock
        self._updated = self._told = self._logged = clock()
        self._bar: tqdm | None = None

    def __enter__(self) -> Tracker:
        if self.file:
            with writing(self.file):
                if self.file.exists() and self.file.stat().st_size and not read_progress(self.file):
                    raise InputError(self.file, "exists and is not a progress file", "Name another file.")
                self.file.parent.mkdir(parents=True, exist_ok=True)
                write_progress(self.file, self.progress)
        self._on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        signal.signal(signal.SIGTERM, self._on_terminate)
        self.close_bar()
        if error is None:
            self.progress = Progress("done", "Done", 1.0, 0.0)
        elif isinstance(error, KeyboardInterrupt):
            self.progress = replace(self.progress, state="cancelled", seconds_left=None)
        else:
            unforeseen = f"{type(error).__name__}: {error}. The log has the details."
            message = str(error) if isinstance(error, InputError) else unforeseen
            self.progress = replace(self.progress, state="failed", seconds_left=None, message=message)
        self._write_file()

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
            if estimate and first is not None and now - first >= SECONDS_BEFORE_ESTIMATE and strides:
                left = (1 - fraction) * _pace(strides)
            self._update(Progress("running", name, fraction, left))

        advance(0.0)
        return advance

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _update(self, progress: Progress) -> None:
        now, stage = self._clock(), self.progress.stage
        self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._updated
        self.progress, self._updated = progress, now
        if progress.stage == stage and now - self._told < SECONDS_BETWEEN_MESSAGES:
            return
        self._told = now
        self._write_file()
        left = "" if progress.seconds_left is None else f", about {format_duration(progress.seconds_left)} left"
        if sys.stderr.isatty():
            if self._bar is None:
                self._bar = tqdm(total=1.0, bar_format="{percentage:3.0f}% |{bar:30}| {desc}", leave=False)
            self._bar.n = progress.fraction
            self._bar.set_description_str(progress.stage + left)
        if progress.stage != stage or now - self._logged >= SECONDS_BETWEEN_LINES:
            self._logged, line = now, f"{progress.fraction:4.0%} {progress.stage}{left}"
            log.info(line)
            if self._bar is None:
                print(line, file=sys.stderr, flush=True)

    def _write_file(self) -> None:
        if self.file:
            with suppress(OSError):  # A lost message must not cost the job.
                write_progress(self.file, self.progress)

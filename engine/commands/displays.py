"""The ways in which the command line shows a job's progress and its outcome."""

import json
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..formats.corrections import CORRECTIONS_FILE, Corrections
from ..formats.progress import Progress, format_duration, format_share
from ..formats.result import MODEL_FILE, SHEET_FILE
from ..formats.review import OVERVIEW_FILE, REVIEW_FOLDER

SECONDS_BETWEEN_LINES = 30.0  # in the log, and on an output that is no terminal


class TextDisplay:
    """A bar on a terminal; elsewhere a line for each stage, and one now and then."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._stage, self._printed_at = "", 0.0

    def __call__(self, progress: Progress) -> None:
        if progress.state != "running":
            if self._bar is not None:
                self._bar.close()
        elif sys.stderr.isatty():
            if self._bar is None:
                self._bar = tqdm(total=1.0, bar_format="{percentage:3.0f}% |{bar:30}| {desc}", leave=False)
            self._bar.n = progress.fraction
            self._bar.set_description_str(_stage_and_time(progress))
        elif progress.stage != self._stage or time.monotonic() - self._printed_at >= SECONDS_BETWEEN_LINES:
            self._stage, self._printed_at = progress.stage, time.monotonic()
            with suppress(OSError):  # A reader that has gone must not cost the job.
                print(progress_line(progress), file=sys.stderr, flush=True)


def print_json(progress: Progress) -> None:
    with suppress(OSError):
        print(json.dumps(asdict(progress)), flush=True)


def progress_line(progress: Progress) -> str:
    return f"{progress.fraction:4.0%} {_stage_and_time(progress)}"


def _stage_and_time(progress: Progress) -> str:
    left = progress.seconds_left
    return progress.stage + ("" if left is None else f", about {format_duration(left)} left")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def finish_of(material: dict[str, Any]) -> str:
    """Where a map varies the roughness, from its usual value to its peak."""
    peak = material["roughness"]
    usual = material.get("usual_roughness", peak)
    roughness = f"{usual:.2f} to {peak:.2f}" if peak - usual > 0.02 else f"{peak:.2f}"
    return f"roughness {roughness}, metallic {material['metallic']:.2f}"


def placed_photos(placed: int, left_out: int) -> str:
    return f"{counted(placed + left_out, 'photo')}, {placed if left_out else 'all'} placed"


def corrections_used(corrections: Corrections) -> str:
    """To follow `placed_photos`."""
    clicks, left_out = len(corrections.clicks), len(corrections.left_out)
    parts = {counted(clicks, "click"): clicks, f"{left_out} left out": left_out, "a box": corrections.box}
    used = [words for words, given in parts.items() if given]
    return f". Corrections: {', '.join(used)}" if used else ""


def review_summary(report: dict[str, Any], folder: Path) -> str:
    lines = [f"Warning: {warning}" for warning in report["warnings"]]
    lines += [f"{report['found']}.", f"Masks: {folder / REVIEW_FOLDER / OVERVIEW_FILE}"]
    return "\n".join([*lines, f"Corrections go into {folder / CORRECTIONS_FILE}. To fit, run again without --review."])


def summary(report: dict[str, Any], folder: Path) -> str:
    lines = [f"Warning: {warning}" for warning in report["warnings"]]
    materials, surfels = counted(report["bases"], "material"), counted(report["surfels"], "surfel")
    lines.append(f"{materials} on {surfels}, in {report['seconds']:.0f} s:")
    for material in report["materials"]:
        lines.append(f"  {format_share(material['share']):>4}  {material['name']:<24}{finish_of(material)}")
    if "holdout_psnr_object" in report:
        lines.append(f"The held-out photos are predicted to {report['holdout_psnr_object']:.1f} dB.")
    return "\n".join(
        [*lines, report["verdict"]["text"], f"Meshes: {folder / MODEL_FILE}", f"Overview: {folder / SHEET_FILE}"]
    )

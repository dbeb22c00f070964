"""`flashscan check`: what a capture holds and what would improve it, without fitting or solving poses."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from ..settings import PRESETS
from .reading import open_capture, read_shots


def check_capture(path: Path) -> dict[str, Any]:
    """Ready for JSON. `poses` is the pose file that a reconstruction would use, or None if it would solve them."""
    with tempfile.TemporaryDirectory(prefix="flashscan-") as folder:  # for the frames of a video
        survey = open_capture(Path(path), Path(folder), lambda stage, fraction: None)
        views, qualities = read_shots(survey, PRESETS["standard"].resolution, lambda stage, fraction: None)
    return {
        "photos": len(qualities),
        "posed": len(views),
        "masked": sum(quality.masked for quality in qualities.values()),
        "poses": str(survey.pose_file.path) if survey.pose_file else None,
        "warnings": survey.warnings,
    }

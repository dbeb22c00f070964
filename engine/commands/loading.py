"""Loading a capture as the settings ask."""

from __future__ import annotations

import logging
from pathlib import Path

from ..settings import Settings
from ..views import Capture
from .stages import loading_stages
from .tracker import Tracker

log = logging.getLogger(__name__)


def load(path: Path, work_folder: Path, settings: Settings, tracker: Tracker) -> Capture:
    from ..capture.load import load_capture  # Opening a result should not wait for the decoders.

    capture = load_capture(
        path,
        resolution=settings.quality.resolution,
        work_folder=work_folder,
        keep_ground=settings.keep_ground,
        box=settings.box,
        color_card=Path(settings.color_card) if settings.color_card else None,
        focal_length=settings.focal_length,
        flash_offset=settings.flash_offset,
        progress=loading_stages(tracker),
    )
    for warning in capture.warnings:
        log.warning(warning)
    return capture

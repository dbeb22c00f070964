"""The work folder, where loading keeps what a later run must find again."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import Limits
from ..files import refuse_link

WORK_MARK = ".flashscan"  # an empty file, so that what we wrote is never taken for photos
RESOLUTION_FILE = "resolution.json"
_KEPT = (WORK_MARK, RESOLUTION_FILE, "frames", "poses", "masks")


def claim(work_folder: Path) -> Path:
    """Call before any use. The folder may be a stranger's, whose links would lead our reads and writes elsewhere."""
    work_folder.mkdir(parents=True, exist_ok=True)
    paths = [work_folder / name for name in _KEPT]
    for path in paths:  # which grows
        Limits.FILES.check(work_folder, len(paths))
        refuse_link(path)
        if path.is_dir():
            paths += (path / name for name in os.listdir(path))
    (work_folder / WORK_MARK).touch()
    return work_folder

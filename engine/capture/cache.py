"""The cache folder, where loading keeps what a later run must find again."""

import os
from pathlib import Path

from ..formats.errors import Limits
from ..formats.files import refuse_link
from ..formats.review import CORRECTED_FOLDER, REVIEW_FOLDER

CACHE_MARK = ".flashscan"  # an empty file, so that what we wrote is never taken for photos
RESOLUTION_FILE = "resolution.json"
_KEPT = (CACHE_MARK, RESOLUTION_FILE, "frames", "unpacked", "poses", "masks", CORRECTED_FOLDER, REVIEW_FOLDER)


def claim(cache_folder: Path) -> Path:
    """Call before any use. The folder may be a stranger's, whose links would lead our reads and writes elsewhere."""
    cache_folder.mkdir(parents=True, exist_ok=True)
    paths = [cache_folder / name for name in _KEPT]
    for path in paths:  # which grows
        Limits.FILES.check(cache_folder, len(paths))
        refuse_link(path)
        if path.is_dir():
            paths += (path / name for name in os.listdir(path))
    (cache_folder / CACHE_MARK).touch()
    return cache_folder

"""What a capture is called, in the names of its result folders and its scans. Standard library only."""

import re
from pathlib import PureWindowsPath

# Folders that cameras and other tools make, which say nothing about the subject.
_GENERIC = re.compile(r"(photo|image|img|picture|frame|input|original|raw|jpe?g)s?|dcim|\d{3}[a-z_]{5}", re.IGNORECASE)
CAPTURE_FILES = (".zip", ".mp4", ".mov", ".m4v", ".mkv", ".avi", ".webm", ".mts")
_LONGEST = 40


def capture_name(path: str) -> str:
    """ "vase" for vase/photos, vase.zip or vase/DCIM/100CANON. The path may be another computer's."""
    given = PureWindowsPath(path)  # takes either kind of separator
    given = given.with_suffix("") if given.suffix.lower() in CAPTURE_FILES else given
    names = [step.name for step in (given, *given.parents) if step.name]
    return next((name for name in names if not _GENERIC.fullmatch(name)), given.name)[:_LONGEST]

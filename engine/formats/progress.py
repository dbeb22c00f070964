"""The messages between a running job and Blender or a script. Standard library only."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Literal

from .files import json_bytes, replace_files

State = Literal["running", "done", "failed", "cancelled"]
# "stop" saves a checkpoint and exits. "finish" saves one too, then makes a result of the fit as it stands.
Request = Literal["stop", "finish"]

REQUEST_FILE = ".request"


@dataclass(frozen=True)
class Progress:
    state: State = "running"
    stage: str = "Starting"  # words for the user, not an identifier
    fraction: float = 0.0  # of the whole job; it never falls
    seconds_left: float | None = None  # None until it can be estimated
    message: str = ""  # the file, the cause and the cure when `state` is "failed"
    found: str = ""  # what the capture turned out to hold, in words; empty until it has been read


def write_progress(path: Path, progress: Progress) -> None:
    replace_files(path.parent, {path.name: json_bytes(asdict(progress))})


def read_progress(path: Path) -> Progress | None:
    """None while the file holds no message. Keys that a newer engine adds are ignored."""
    try:
        data = {"found": ""} | json.loads(path.read_bytes())  # Release 0.1.0 did not write it.
        return Progress(**{field.name: data[field.name] for field in fields(Progress)})
    except (OSError, ValueError, KeyError, TypeError):
        return None


def format_share(share: float) -> str:
    return "<1%" if 0 < share <= 0.005 else f"{share:.0%}"


def format_duration(seconds: float) -> str:
    """Only as exact as an estimate deserves."""
    if seconds < 57.5:
        return f"{max(5, 5 * round(seconds / 5))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def read_request(folder: Path) -> str:
    try:
        with (folder / REQUEST_FILE).open("rb") as file:
            return file.read(16).decode("ascii", "replace")
    except OSError:
        return ""


def send_request(folder: Path, request: Request) -> None:
    """Ask the job that is running in `folder`. Unlike a signal, this works on Windows too."""
    replace_files(folder, {REQUEST_FILE: request.encode()})

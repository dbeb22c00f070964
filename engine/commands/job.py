"""A reconstruction's hold on its output folder: whose it is, and what of an earlier job it may keep or replace."""

import itertools
import json
import math
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..capture.views import View
from ..formats import result
from ..formats.corrections import CORRECTIONS_FILE, Corrections, corrections_bytes, kept_corrections, read_corrections
from ..formats.errors import InputError
from ..formats.files import draft_of, refuse_link, replace_files
from ..formats.result import CHECKPOINT_FILE, FIT_FILE, JOB_FILE, MESH_FILE, RESULT_FILE, SHAPE_FILE
from ..formats.settings import Settings, flag

LOCK_FILE = ".lock"
CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", LOCK_FILE, CORRECTIONS_FILE, draft_of(Path(JOB_FILE)).name}
START_AGAIN = "--overwrite to start again"
# The stages that can run again, and the settings that may then differ.
REDO_STAGES = {"mesh": ("faces", "texture_size"), "textures": ("texture_size",)}


@dataclass(frozen=True)
class Job:
    capture: Path
    folder: Path
    settings: Settings
    resume: bool = False
    overwrite: bool = False
    preview: bool = False
    redo: str | None = None  # the first stage to run again, one of REDO_STAGES
    corrections: Path | None = None  # a file of them, in place of the folder's own
    review: bool = False  # stop before the fit
    follow: float = 0.0  # seconds for which a review waits for further corrections
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.redo not in (None, *REDO_STAGES):
            raise InputError("--redo", f"{self.redo!r} is not known", f"Choose from {', '.join(REDO_STAGES)}.")
        if not 0 <= self.follow < math.inf or (self.follow and not self.review):
            raise InputError("--follow", f"{self.follow:g} cannot be used", "Give it some seconds, beside --review.")

    @property
    def checkpoint(self) -> Path:
        return self.folder / CHECKPOINT_FILE

    @property
    def resuming(self) -> bool:
        """A job that was stopped before its first checkpoint simply starts again."""
        return self.resume and self.checkpoint.exists()

    def again(self, begun: bool) -> str:
        """What takes this job up again. Until it has `begun`, `--resume` would take up the one that it replaces."""
        if self.redo or self.resume or self.review or not begun:
            return "run the same command again"
        return "run the same command with --resume" + " in place of --overwrite" * self.overwrite

    def read_corrections(self) -> Corrections:
        return read_corrections(self.corrections.resolve()) if self.corrections else kept_corrections(self.folder)

    def keep(self, corrections: Corrections) -> None:
        """Those from another file become the folder's own, for later runs. Any that it had get another name."""
        if self.corrections is None:
            return
        with suppress(InputError):
            if kept_corrections(self.folder) == corrections:
                return
        if os.path.lexists(own := self.folder / CORRECTIONS_FILE):
            names = (own.with_stem(f"{own.stem}-{number}") for number in itertools.count(1))
            own.rename(next(name for name in names if not os.path.lexists(name)))
        replace_files(self.folder, {CORRECTIONS_FILE: corrections_bytes(corrections)})

    def begin(self, views: list[View]) -> None:
        """Call once the capture has loaded: until then, an earlier job's checkpoint is safe."""
        photos = {view.name: _fingerprint(view) for view in views}
        if not (self.resuming or self.redo):
            for name in (CHECKPOINT_FILE, SHAPE_FILE, FIT_FILE, MESH_FILE):  # They belong to the old record.
                (self.folder / name).unlink(missing_ok=True)
            self._write_record(photos)
            return
        earlier = self._read_record().get("photos", {})
        for name in sorted(photos.keys() | earlier.keys()):
            if not _same_photo(photos.get(name), earlier.get(name)):
                cause = f"{name}, its pose or its mask is not as it was when the job began"
                raise InputError(self.capture, cause, f"Put it back, or use {START_AGAIN}.")

    def end(self, finished: bool) -> None:
        """Call once the result is written. Unless the fit has `finished`, the job can still be resumed."""
        self._write_record(self._read_record().get("photos", {}), finished)
        if finished:
            with suppress(PermissionError):  # It is open elsewhere. The next job in this folder removes it.
                self.checkpoint.unlink(missing_ok=True)

    def check_places(self, progress_file: Path | None) -> None:
        if not self.capture.exists():
            raise InputError(self.capture, "does not exist", "Name a folder of photos or a video.")
        if self.folder.resolve().is_relative_to(self.capture.resolve()):
            cause = "lies inside the capture, where its pictures would be taken for photos"
            raise InputError(self.folder, cause, "Choose a folder beside the capture.")
        if self.capture.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(self.folder, "holds the capture itself", "Choose a folder beside the capture.")
        if self.redo and not (self.folder / RESULT_FILE).exists():
            raise InputError(self.folder, "holds no result to redo", "Reconstruct without --redo first.")
        self.read_corrections()
        if (self.folder / JOB_FILE).exists():
            self._read_record()  # Another program may have a file of that name.
        elif self.folder.exists():
            ours = progress_file.resolve() if progress_file else None
            if any(path.name not in CLUTTER and path.resolve() != ours for path in self.folder.iterdir()):
                raise InputError(self.folder, "holds files that are not Flash Scan's", "Choose a new or empty folder.")

    def claim(self) -> bool:
        """Whether there is work to do. Refuses to lose an earlier job's work unasked."""
        if not (self.folder / JOB_FILE).exists():
            self._write_record({})
            return True
        refuse_link(self.checkpoint)
        record, has_result = self._read_record(), (self.folder / RESULT_FILE).exists()
        if self.redo:
            if not (self.folder / FIT_FILE).exists():
                if self.checkpoint.exists():
                    raise InputError(self.folder, "holds an unfinished job", "Use --resume in place of --redo.")
                cause = f"has no {FIT_FILE}, which earlier versions did not keep, so it needs a new fit"
                raise InputError(self.folder, cause, "Use --overwrite in place of --redo.")
            if self.redo == "textures" and not (self.folder / MESH_FILE).exists():
                raise InputError(self.folder, "holds no stored mesh", "Use --redo mesh.")
            self._check_same_settings(record.get("settings", {}))
            return True
        if self.overwrite or self.review or not (has_result or self.checkpoint.exists()):
            return True
        finished = has_result and record.get("finished")
        if self.resume and (not finished or record.get("capture") == str(self.capture.resolve())):
            self._check_same_settings(record.get("settings", {}))
            return not finished
        if finished:
            raise InputError(self.folder, "already holds a result", f"Choose another folder, or use {START_AGAIN}.")
        raise InputError(self.folder, "holds an unfinished job", f"Use --resume to continue it, or {START_AGAIN}.")

    def _check_same_settings(self, earlier: dict[str, Any]) -> None:
        now = json.loads(json.dumps(asdict(self.settings)))  # as the record has them: lists for tuples
        free = ("device", "threads", *REDO_STAGES.get(self.redo or "", ()))
        changed = [name for name in now if name not in free and earlier.get(name, now[name]) != now[name]]
        if changes := [f"{flag(name)} was {earlier[name]}, not {now[name]}" for name in changed]:
            cause = f"was begun with other settings ({'; '.join(changes)})"
            raise InputError(self.folder, cause, f"Repeat those settings, or use {START_AGAIN}.")

    def _read_record(self) -> dict[str, Any]:
        record = result.read_versioned(self.folder / JOB_FILE)
        if not all(isinstance(record.get(key, {}), dict) for key in ("photos", "settings")):
            raise InputError(self.folder / JOB_FILE, "is damaged", "Choose another folder.")
        return record

    def _write_record(self, photos: dict[str, list[float]], finished: bool = False) -> None:
        record = {"capture": str(self.capture.resolve()), "settings": asdict(self.settings), "finished": finished}
        replace_files(self.folder, {JOB_FILE: result.versioned_bytes(record | {"photos": photos})})


def _fingerprint(view: View) -> list[float]:
    """Compared with a tolerance, since another machine decodes a photo a little differently."""
    camera, color = view.camera, view.color[::2, ::2].astype(np.float64)
    quarters = [part.mean((0, 1)) for half in np.array_split(color, 2) for part in np.array_split(half, 2, axis=1)]
    covered = 1.0 if view.mask is None else view.mask.mean(dtype=np.float64)
    return np.hstack([camera.position, camera.rotation.ravel(), camera.fx, covered, *quarters]).tolist()


def _same_photo(now: list[float] | None, earlier: Any) -> bool:
    shares = np.repeat([1e-3, 5e-3], [14, 12])  # Versions undistort a little differently, which shows in the colours.
    try:
        if now is None or len(now) != len(earlier):
            return False
        return bool((np.abs(np.subtract(now, earlier)) <= shares * np.abs(earlier) + 1e-6).all())
    except (TypeError, ValueError):
        return False

"""One run of `flashscan reconstruct`: its folder, its job, and the note by which it is resumed."""

import contextlib
import itertools
import shutil
import sys
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from ..engine.formats.corrections import CORRECTIONS_FILE
from ..engine.formats.errors import InputError
from ..engine.formats.files import json_bytes, read_json, replace_files
from ..engine.formats.naming import capture_name
from ..engine.formats.preview import PREVIEW_FILE, Preview, read_preview
from ..engine.formats.progress import send_request
from ..engine.formats.result import CHECKPOINT_FILE, FIT_FILE, JOB_FILE, RESULT_FILE, SHAPE_FILE, checking, read_result
from ..engine.formats.review import CORRECTED_FOLDER, REVIEW_FOLDER
from ..engine.formats.settings import Settings
from .environment import engine_command
from .job import Job

_LAST_RUN_FILE = "last-run.json"
_FOUND_FOLDERS = "poses", "masks", CORRECTED_FOLDER
_FITTING_STAGE = "Fitting"
_HAS_SIGTERM = sys.platform != "win32"


@dataclass(frozen=True)
class Run:
    capture: Path
    folder: Path
    settings: Settings

    def has_result(self) -> bool:
        return (self.folder / RESULT_FILE).is_file()

    def has_checkpoint(self) -> bool:
        return (self.folder / CHECKPOINT_FILE).is_file()

    def is_unfinished(self) -> bool:
        """Even without a checkpoint, the folder keeps the poses and masks that were found."""
        return self.has_checkpoint() or ((self.folder / JOB_FILE).is_file() and not self.has_result())


def new_run(capture: Path, results: Path, settings: Settings) -> Run:
    """Claims a folder in `results` that no earlier fit has used, with the last run's poses, masks and corrections."""
    if not capture.exists():
        raise InputError(capture, "does not exist", "Choose a folder of photos or a video.")
    cure = "Choose another results folder in the preferences."
    if results.resolve().is_relative_to(capture.resolve()):
        raise InputError(results, "lies inside the capture", cure)
    name = capture_name(str(capture))
    try:
        results.mkdir(parents=True, exist_ok=True)
        for folder in (results / f"{name}-{number}" for number in itertools.count(1)):
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                break
        return Run(capture, _take_over(folder, capture), settings)
    except OSError as error:
        raise InputError(results, f"cannot be written ({error.strerror})", cure) from error


def _take_over(folder: Path, capture: Path) -> Path:
    """What the artist has corrected must count in the next run, and solving poses again would be slow.

    A folder that has only been reviewed is used again, in place of the new `folder`.
    """
    name, number = folder.name.rsplit("-", 1)
    for earlier in (folder.with_name(f"{name}-{count}") for count in range(int(number) - 1, 0, -1)):
        try:
            if read_json(earlier / JOB_FILE, "").get("capture") != str(capture.resolve()):
                continue
        except InputError:
            continue
        fitted = any((earlier / file).exists() for file in (SHAPE_FILE, CHECKPOINT_FILE, RESULT_FILE))
        if (earlier / REVIEW_FOLDER).is_dir() and not fitted:
            folder.rmdir()
            return earlier
        if found := [earlier / part for part in (*_FOUND_FOLDERS, CORRECTIONS_FILE) if (earlier / part).exists()]:
            for part in (earlier / JOB_FILE, *found):  # The first marks the folder as ours.
                (shutil.copytree if part.is_dir() else shutil.copy)(part, folder / part.name)
            break
    return folder


def finished_run(folder: Path, chosen: Path | None) -> Run:
    """The run that made a result, to make its meshes again. If its capture has moved, the `chosen` one stands in."""
    result = read_result(folder)
    if (folder / CHECKPOINT_FILE).exists():
        raise InputError(folder, "holds a fit that was stopped early", "Click Resume first.")
    if not (folder / FIT_FILE).exists():
        raise InputError(folder, "comes from a version that did not keep its fit", "Reconstruct the capture again.")
    capture = Path(result.capture) if result.capture and Path(result.capture).exists() else chosen
    if capture is None:
        raise InputError(result.capture, "does not exist", "Choose the capture's new place at the top of the panel.")
    known = {setting.name for setting in fields(Settings)}
    with checking(folder / RESULT_FILE):
        return Run(capture, folder, Settings(**{key: value for key, value in result.settings.items() if key in known}))


def remember(run: Run, home: Path) -> None:
    """Kept outside the .blend file, so that a run can be resumed after a crash or a restart."""
    note = {"capture": str(run.capture), "folder": str(run.folder), "settings": asdict(run.settings)}
    replace_files(home, {_LAST_RUN_FILE: json_bytes(note)})


def resumable_run(home: Path) -> Run | None:
    try:
        note = read_json(home / _LAST_RUN_FILE, "")
        run = Run(Path(note["capture"]), Path(note["folder"]), Settings(**note["settings"]))
        return run if run.is_unfinished() else None
    except (InputError, KeyError, TypeError, OSError):
        return None


class Reconstruction(Job):
    def __init__(self, python: Path, run: Run, *flags: str) -> None:
        super().__init__()
        self.run = run
        self.file_changed = False  # another .blend file has been opened since the start
        self.finishing = False  # Stop and Keep has been asked for
        self.preview: Preview | None = None
        # A resumed run's folder may hold a killed job's preview, and the result of Stop and Keep.
        self._preview_stamp, self._result_stamp = (
            file_stamp(run.folder / PREVIEW_FILE),
            file_stamp(run.folder / RESULT_FILE),
        )
        options = [*run.settings.arguments(), *flags]
        arguments = [run.capture, "-o", run.folder, "--progress-file", self.progress_file, *options, "--preview"]
        self.start("Starting the engine", engine_command(python, "reconstruct", *map(str, arguments)))

    @property
    def fitting(self) -> bool:
        return self.progress.stage == _FITTING_STAGE

    def poll(self) -> None:
        super().poll()
        stamp = file_stamp(self.run.folder / PREVIEW_FILE)
        if stamp != self._preview_stamp and (preview := read_preview(self.run.folder)):
            self._preview_stamp = stamp
            self.preview = preview if len(preview.positions) else self.preview

    def finish_early(self) -> None:
        send_request(self.run.folder, "finish")
        self.finishing = True

    def made_result(self) -> bool:
        return file_stamp(self.run.folder / RESULT_FILE) not in (None, self._result_stamp)

    def failure(self) -> str:
        return self.progress.message or super().failure()

    def _ask_to_stop(self) -> None:
        # Before the first preview there is no fit to save, and the engine may not be listening yet.
        if not _HAS_SIGTERM and self.preview is not None and self.state == "running":
            with contextlib.suppress(OSError):
                return send_request(self.run.folder, "stop")
        super()._ask_to_stop()


class Rebuild(Reconstruction):
    """New meshes or textures from a stored fit. `scan` is the `uid` of the scan whose place the result takes."""

    def __init__(self, python: Path, run: Run, stage: str, scan: str) -> None:
        super().__init__(python, run, "--redo", stage)
        self.scan = scan


def file_stamp(path: Path) -> tuple[int, int] | None:
    """Changes when the file is replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ino

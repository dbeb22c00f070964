"""Writing files so that no reader sees half of one, and reading our own JSON. Standard library only."""

import errno
import json
import os
import shutil
import stat
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import InputError, Limits, check_json

_JUNCTION = 0xA0000003  # the reparse tag of Windows' link to a folder
_PAUSES = (0.01, 0.05, 0.2, 1.0)  # seconds between tries to replace a file
_CURES = {
    **dict.fromkeys([errno.ENOSPC, errno.EDQUOT, errno.EFBIG], "Free some space on that disk."),
    **dict.fromkeys([errno.EACCES, errno.EPERM, errno.EROFS], "Choose a place that you may write to."),
    **dict.fromkeys([errno.EEXIST, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG], "Choose another name."),
}


@contextmanager
def writing(place: Path) -> Iterator[None]:
    """Turn the failures to write that a user can cure into an `InputError`."""
    try:
        yield
    except FileInUse as error:
        raise InputError(error.filename, "cannot be replaced", "Close the program that has it open.") from error
    except OSError as error:
        if error.errno not in _CURES:
            raise
        raise InputError(error.filename or place, str(error.strerror), _CURES[error.errno]) from error


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


class FileInUse(PermissionError):
    """A file could not be replaced, most likely as another program has it open. The old files all stand."""


def replace_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write all the files, then rename them into place in order. If either fails, the old ones all stay."""
    drafts = {folder / name: draft_of(folder / name) for name in contents}
    spares = {path: draft.with_suffix(".old") for path, draft in list(drafts.items())[:-1]}
    replaced = []
    try:
        for draft, content in zip(drafts.values(), contents.values(), strict=True):
            draft.unlink(missing_ok=True)  # Were it a link, we would write through it.
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, spare in spares.items():
            _keep_spare(path, spare)
        for path, draft in drafts.items():
            _rename(draft, path)
            replaced.append(path)
    except BaseException:
        for path in replaced if len(replaced) < len(drafts) else ():
            if spares[path].exists():
                _rename(spares[path], path)
            else:
                path.unlink()
        raise
    finally:
        for path in (*drafts.values(), *spares.values()):
            with suppress(PermissionError):  # On Windows, a second name of a file that is open.
                path.unlink(missing_ok=True)


def _keep_spare(path: Path, spare: Path) -> None:
    """Under a second name, as a reader must never find the first one missing."""
    try:
        spare.unlink(missing_ok=True)
        if path.is_file() and not path.is_symlink():
            try:
                os.link(path, spare)
            except OSError:  # Memory cards and some network drives have no hard links.
                shutil.copyfile(path, spare)
    except PermissionError as error:
        raise FileInUse(errno.EACCES, error.strerror, str(path)) from error


def _rename(source: Path, target: Path) -> None:
    # Windows refuses to replace a file while another process is reading it.
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    try:
        os.replace(source, target)
    except PermissionError as error:
        raise FileInUse(errno.EACCES, error.strerror, str(target)) from error


def json_bytes(data: Any) -> bytes:
    return (json.dumps(data, indent=1, allow_nan=False) + "\n").encode()


def refuse_link(path: Path) -> None:
    """A link in a stranger's folder would lead our reads and writes out of it, and a pipe would never end."""
    try:
        status = path.lstat()
    except OSError:
        return
    plain = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    if not plain or getattr(status, "st_reparse_tag", 0) == _JUNCTION:
        raise InputError(path, "is a link or a special file", "Put the real file in its place, or remove it.")


def read_json(path: Path, cure: str) -> dict[str, Any]:
    refuse_link(path)
    try:
        Limits.TEXT_MEGABYTES.check(path, path.stat().st_size / 1e6)
        raw = path.read_bytes()
        text = raw.decode(json.detect_encoding(raw))
        check_json(path, text.encode())
        data = json.loads(text)
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", cure) from error
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is damaged ({error})", cure) from error
    if not isinstance(data, dict):
        raise InputError(path, "is damaged (not a JSON object)", cure)
    return data

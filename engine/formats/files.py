"""Writing files so that no reader sees half of one, and reading our own JSON. Standard library only."""

import errno
import json
import os
import stat
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError, Limits, check_json

_JUNCTION = 0xA0000003  # the reparse tag of Windows' link to a folder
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
    except OSError as error:
        if error.errno not in _CURES:
            raise
        raise InputError(error.filename or place, str(error.strerror), _CURES[error.errno]) from error


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def replace_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write all the files, then rename them into place in order: a full disk leaves the old ones whole."""
    drafts = {name: draft_of(folder / name) for name in contents}
    try:
        for name, draft in drafts.items():
            draft.unlink(missing_ok=True)  # Were it a link, we would write through it.
            with draft.open("xb") as file:
                file.write(contents[name])
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            _rename(draft, folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _rename(source: Path, target: Path) -> None:
    # Windows refuses to replace a file while another process is reading it.
    for pause in (0.01, 0.05, 0.2, 1.0) if os.name == "nt" else ():
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, target)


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

"""The one error that users are meant to read."""

from __future__ import annotations

from os import PathLike


class InputError(Exception):
    """Bad input, told as the file, the cause and the cure. The command line exits with status 2."""

    def __init__(self, file: str | PathLike[str], cause: str, cure: str) -> None:
        super().__init__(f"{file}: {cause.rstrip('.')}. {cure}")

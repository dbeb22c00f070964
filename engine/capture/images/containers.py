"""Opening a file with FFmpeg, alike in every release of PyAV that we allow."""

from typing import Any, BinaryIO

import av

# Cameras write tags in any encoding. PyAV 19 reads them all and has dropped this argument; earlier ones would raise.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}


def open_container(
    file: str | BinaryIO, kind: str | None = None, options: dict[str, str] | None = None
) -> av.container.InputContainer:
    return av.open(file, "r", kind, options, **_ANY_TAGS)

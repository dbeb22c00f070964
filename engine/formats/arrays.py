"""Named arrays in one .npz file, without pickle. Whoever wrote it, kernels will trust what is read."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .files import refuse_link

MAX_BYTES = 2**30  # unpacked
_FAULTS = (OSError, ValueError, TypeError, LookupError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error)
# For each name: numpy's code of the type, such as "f4", then the axes. One letter is one size throughout a file.
Layout = Mapping[str, tuple[Any, ...]]


def array_bytes(arrays: Mapping[str, Any], version: int) -> bytes:
    file = io.BytesIO()
    np.savez(file, version=version, **arrays)
    return file.getvalue()


@contextmanager
def reading_arrays(path: Path, version: int, cure: str) -> Iterator[dict[str, np.ndarray]]:
    """Check the arrays inside the block: a ValueError or a missing key there means that the file is damaged."""
    refuse_link(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("too large")
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: np.asarray(file[name]) for name in file}
        if arrays.pop("version") > version:
            raise InputError(path, "was written by a newer Flash Scan", "Update Flash Scan.")
        yield arrays
    except _FAULTS as error:
        raise InputError(path, f"is damaged ({error})", cure) from error


def check_layout(arrays: Mapping[str, np.ndarray], layout: Layout, **sizes: int) -> None:
    """Raises ValueError unless the `arrays` are finite and as the `layout` and the known `sizes` have them."""
    for name, (kind, *axes) in layout.items():
        array = arrays[name]
        shape = [sizes.setdefault(x, n) if isinstance(x, str) else x for x, n in zip(axes, array.shape, strict=False)]
        right_type = array.dtype.str.startswith(("<" + kind, "|" + kind))
        if array.ndim != len(axes) or list(array.shape) != shape or not right_type:
            raise ValueError(f"{name} does not fit the rest")
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")

"""The glimpse of a running fit that Blender shows in its viewport. Standard library and numpy only."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from .files import replace_files
from .result import Basis

PREVIEW_FILE = "preview.npz"  # in the result folder, while a job with --preview runs
MAX_PREVIEW_SURFELS = 60_000

_ARRAYS = "positions", "rotations", "scales", "colors"


@dataclass(frozen=True, eq=False)
class Preview:
    """Float32, in the result's coordinates. Faint surfels are left out."""

    positions: np.ndarray  # [N, 3]
    rotations: np.ndarray  # [N, 4] unit, wxyz; the third axis is the normal
    scales: np.ndarray  # [N, 2] standard deviations
    colors: np.ndarray  # [N, 3] linear base colour
    bases: list[Basis]
    sparse: bool = False  # only the points of the poses, among which the subject is yet to be found


def write_preview(folder: Path, preview: Preview) -> None:
    buffer = io.BytesIO()
    bases = json.dumps([asdict(basis) for basis in preview.bases])
    arrays = {name: getattr(preview, name).astype(np.float32) for name in _ARRAYS}
    np.savez(buffer, bases=bases, sparse=preview.sparse, **arrays)
    replace_files(folder, {PREVIEW_FILE: buffer.getvalue()})


def read_preview(folder: Path) -> Preview | None:
    """None while there is none. The file is closed at once, as Windows cannot replace an open one."""
    try:
        with np.load(io.BytesIO((folder / PREVIEW_FILE).read_bytes()), allow_pickle=False) as file:
            bases = [Basis(**entry | {"color": tuple(entry["color"])}) for entry in json.loads(str(file["bases"]))]
            return Preview(**{name: file[name] for name in _ARRAYS}, bases=bases, sparse=bool(file.get("sparse")))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None

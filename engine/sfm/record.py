"""What is kept beside a solved model, so that a later run can use it again, also with more photos."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..formats.arrays import array_bytes, check_layout, reading_arrays

_FILE, _VERSION = "record.npz", 1
_LAYOUT = {"digests": ("u1", "N", 32), "unjoined": ("i8", "N"), "subject_moves": ("b1",), "frame": ("f8", 13)}

Frame = tuple[np.ndarray, np.ndarray, float]  # rotation, origin and unit, as `upright_frame` gives them


@dataclass(frozen=True, eq=False)
class Record:
    digests: list[bytes]  # of each photo that was there, in order
    unjoined: np.ndarray  # [N], the same number from 1 for the photos of a round that was left out, else 0
    subject_moves: bool
    frame: Frame

    def write(self, folder: Path) -> None:
        rotation, origin, unit = self.frame
        arrays = {
            "digests": np.array([list(digest) for digest in self.digests], np.uint8),
            "unjoined": self.unjoined.astype(np.int64),
            "subject_moves": self.subject_moves,
            "frame": np.r_[rotation.ravel(), origin, unit],
        }
        (folder / _FILE).write_bytes(array_bytes(arrays, _VERSION))


def read_record(folder: Path) -> Record | None:
    """None for a model of release 0.1.0. Raises `InputError`."""
    if not (folder / _FILE).exists():
        return None
    with reading_arrays(folder / _FILE, _VERSION, "Delete its folder.") as arrays:
        check_layout(arrays, _LAYOUT)
        rotation, origin, (unit,) = np.split(arrays["frame"], [9, 12])
        rotation = rotation.reshape(3, 3)
        if unit <= 0 or not np.allclose(rotation @ rotation.T, np.eye(3)):
            raise ValueError("its frame is none")
        digests = [row.tobytes() for row in arrays["digests"]]
        return Record(digests, arrays["unjoined"], bool(arrays["subject_moves"]), (rotation, origin, float(unit)))

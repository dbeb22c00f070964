"""The eight EXIF orientations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Orientation:
    """From the stored picture to the upright one: mirror left and right, then turn clockwise by quarter turns."""

    mirrored: bool = False
    turns: int = 0

    @staticmethod
    def from_exif(tag: object) -> Orientation:
        return Orientation(*_EXIF.get(tag, (False, 0))) if isinstance(tag, int) else Orientation()

    def __bool__(self) -> bool:
        return self.mirrored or self.turns != 0

    def upright(self, stored: np.ndarray) -> np.ndarray:
        return np.rot90(stored[:, ::-1] if self.mirrored else stored, -self.turns)

    def stored(self, upright: np.ndarray) -> np.ndarray:
        turned = np.rot90(upright, self.turns)
        return turned[:, ::-1] if self.mirrored else turned

    def swap(self, size: tuple[int, int]) -> tuple[int, int]:
        """The upright size of a stored one, and the reverse."""
        return (size[1], size[0]) if self.turns % 2 else size


_EXIF = {2: (True, 0), 3: (False, 2), 4: (True, 2), 5: (True, 3), 6: (False, 1), 7: (True, 1), 8: (False, 3)}

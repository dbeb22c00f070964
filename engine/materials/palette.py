"""The materials of a mesh."""

from dataclasses import dataclass

import numpy as np
from skimage.color import rgb2lab

from ..formats.srgb import linear_to_srgb
from ..model.model import Model


def cielab(colors: np.ndarray) -> np.ndarray:
    """[..., 3] of linear `colors`."""
    return rgb2lab(linear_to_srgb(colors.clip(0, 1)))


@dataclass(frozen=True, eq=False)
class Palette:
    face_basis: np.ndarray  # [F]
    colors: np.ndarray  # [K, 3] linear
    finishes: np.ndarray  # [K, 3] the fields of a `Finish`
    patterned: np.ndarray  # [K] bool, whether the colour varies

    @classmethod
    def of(cls, model: Model, face_basis: np.ndarray) -> "Palette":
        values = model.bases.principled_values().detach().cpu().numpy().clip(0, 1)
        return cls(face_basis, values[:, :3], np.insert(values[:, 3:], 2, 1, axis=1), model.textured())

    def with_material(self, faces: np.ndarray, color: np.ndarray, finish: tuple[float, ...]) -> "Palette":
        """With a patterned one more, on these `faces`."""
        face_basis = self.face_basis.copy()
        face_basis[faces] = len(self.colors)
        colors, finishes = np.vstack([self.colors, color]), np.vstack([self.finishes, finish])
        return Palette(face_basis, colors, finishes, np.append(self.patterned, True))

    def in_use(self, area: np.ndarray) -> "Palette":
        """Without the materials that no face has, and those of the largest `area` [K] first."""
        used = np.unique(self.face_basis)
        kept = used[np.argsort(-area[used], kind="stable")]
        places = np.zeros(len(area), np.int64)
        places[kept] = np.arange(len(kept))
        return Palette(places[self.face_basis], self.colors[kept], self.finishes[kept], self.patterned[kept])

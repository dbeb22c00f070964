"""Metal fittings too small for the fit, which takes them for dark spots: eyelets, rivets, studs.

Their glints are clipped, so that black plastic would explain them too. But only a metal gives a glint its own colour.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..geometry.triangles import Mesh, sum_by
from .options import FITTINGS
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.glints import Glints, measure_glints
from .solver.relief import GreyPhotos
from .texels import Texels
from .trials import finish_costs

FITTING_FINISH = FITTINGS.roughness, 1.0, 1.0


@dataclass(frozen=True, eq=False)
class Fittings:
    texel: np.ndarray  # [N] rising
    piece: np.ndarray  # [N] the same for the texels of one fitting

    def even_out(self, color: np.ndarray) -> None:
        """Give each fitting one `color` [T, parts², 3], in place. A texel's own rests on a glint or two."""
        for piece in np.unique(self.piece):
            own = self.texel[self.piece == piece]
            color[own] = np.median(color[own, 0].astype(np.float32), 0)

    def with_faces(self, faces: np.ndarray, texels: Texels, mesh: Mesh) -> "Fittings":
        """Each connected piece of the `faces` [F] is one fitting, in place of those that lay there."""
        piece = np.full(len(texels.face), -1)
        piece[self.texel] = self.piece
        joined = self.piece.max() + 1 + mesh.regions(faces)
        piece = np.where(faces[texels.face], joined[texels.face], piece)
        return Fittings(np.flatnonzero(piece >= 0), piece[piece >= 0])


def whole_parts(covered: np.ndarray, mesh: Mesh, face_basis: np.ndarray, metal: np.ndarray) -> np.ndarray:
    """[F] the pieces of a material that are largely `covered` [F] by fittings, and scraps of `metal` [F] beside them.

    The fit takes a thin handle for brown plastic wherever it mirrors the subject or the table.
    """
    patch = mesh.regions(face_basis)
    area = np.bincount(patch, mesh.areas)
    whole = np.bincount(patch, mesh.areas * covered) > FITTINGS.whole_part * area
    own, other = np.r_[mesh.face_pairs, mesh.face_pairs[:, ::-1]].T
    whole[patch[other[whole[patch[own]] & metal[other] & (area[patch[other]] < area[patch[own]])]]] = True
    return whole[patch]


def find_fittings(
    photos: GreyPhotos, darkest: np.ndarray, blocks: Blocks, texels: Texels, mesh: Mesh, metal: np.ndarray, pixel: float
) -> Fittings | None:
    """`metal` [F] is known to be one already. `darkest` are the `photos`' in that channel, and `pixel` their width."""

    def around(faces: np.ndarray) -> np.ndarray:
        return mesh.pooled(np.flatnonzero(faces), np.ones((faces.sum(), 1)), FITTINGS.rings)[:, 0] > 0

    def glints_at(chosen: np.ndarray) -> Glints:
        return Glints(*(values[: len(chosen)] for values in measure_glints(photos, darkest, blocks.some(chosen))))

    free = ~around(metal)  # A known metal's glints spill over its border.
    if not len(chosen := texels.middles(free)):
        return None
    glints = glints_at(chosen)
    votes = (glints.strength > FITTINGS.strength) & (glints.support > FITTINGS.support)
    votes &= _tint(glints) > FITTINGS.core_tint
    seeds = mesh.means_around(texels.face[chosen], votes, 0)[:, 0] > FITTINGS.core_votes
    if not len(chosen := np.flatnonzero((around(seeds) & free)[texels.face])):
        return None

    some, sample, glints = texels.some(chosen), blocks.some(chosen), glints_at(chosen)
    sample[b.FIRMNESS] = FITTINGS.tilt**-2
    own_cost = finish_costs(photos, sample, *sample.finish())
    saving = (own_cost - finish_costs(photos, sample, *FITTING_FINISH))[: len(chosen)]

    def blurred(values: np.ndarray, pixels: float) -> np.ndarray:
        image = some.image(np.column_stack([values, np.ones(len(values))]).astype(np.float32))
        sums = cv2.GaussianBlur(image, (0, 0), pixels * pixel / texels.width).reshape(-1, 2)[some.index]
        return sums[:, 0] / sums[:, 1]

    # Glints tell where one is, but show on only some of its texels. How well a metal fits tells where it ends.
    inside = _tint(glints._replace(colored=blurred(glints.colored, FITTINGS.glint_blur))) > FITTINGS.least_tint
    inside &= blurred(saving, FITTINGS.saving_blur) > FITTINGS.least_saving
    member = np.bincount(some.face, inside, len(free)) > FITTINGS.share * np.bincount(some.face, None, len(free))
    piece = mesh.regions(member, member)[some.face]
    core = inside & seeds[some.face] & (_tint(glints) > FITTINGS.core_tint)
    evidence = np.column_stack([np.ones(len(saving)), saving, glints.strength, glints.colored])
    real = _believed(sum_by(piece[core], evidence[core], len(free)), FITTINGS.least_core * texels.per_pixel(pixel))
    inside &= member[some.face] & real[piece]
    return Fittings(chosen[inside], piece[inside]) if inside.any() else None


def _tint(glints: Glints) -> np.ndarray:
    return glints.colored / (glints.albedo + FITTINGS.dark)


def _believed(sums: np.ndarray, fewest: float) -> np.ndarray:
    """[P] from sums [P, 4] over each piece's core: its texels, their savings, their glints, and the coloured part.

    Where the mesh has closed a hole, the photos show other things in turn. That is coloured too, but it is no lobe.
    """
    count, savings, strength, colored = sums.T
    saving, purity = savings / count.clip(1), colored / strength.clip(1e-9)
    sure = (count > fewest) & (saving > FITTINGS.sure_saving)
    twin = (np.abs(purity[:, None] - purity[sure]) < FITTINGS.same_purity).any(1)
    return twin & (count > fewest) & (saving > FITTINGS.twin_saving)

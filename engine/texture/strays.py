"""Hand back what a patterned material has taken from its neighbour, such as a black insole in a black lining.

A pattern can take any colour, so the fit has no reason to mend that. The mesh stage moves only the borders.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry.triangles import Mesh
from ..materials.options import FINISH
from ..materials.palette import Palette, cielab
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.relief import GreyPhotos
from .texels import Texels
from .trials import finish_costs


class Stray(NamedTuple):
    faces: np.ndarray  # [F] bool
    home: int  # the material whose colour it has
    plainly: bool  # by colour and place; otherwise only its finish can tell


def return_strays(
    photos: GreyPhotos,
    blocks: Blocks,
    texels: Texels,
    mesh: Mesh,
    palette: Palette,
    colors_of: Callable[[Blocks], np.ndarray],
) -> Palette:
    """`palette` itself if there are none. `colors_of` solves those [N, 3] of a sample."""
    basis = palette.face_basis.copy()
    sides = basis[mesh.face_pairs]
    if not palette.patterned[sides[np.not_equal(*sides.T)]].any():
        return palette
    if not len(chosen := texels.middles(np.ones(len(basis), bool))):
        return palette
    face = texels.face[chosen]
    colors = mesh.means_around(face, colors_of(blocks.some(chosen))[: len(face)], TEXTURE.stray_rounds)
    for stray, home, plainly in find_strays(mesh, palette, cielab(colors)):
        if not stray[face].any():  # Its faces are smaller than a texel.
            continue
        sample = blocks.some(chosen[stray[face]])
        own_cost = finish_costs(photos, sample, *sample.finish())
        rise = finish_costs(photos, sample, *palette.finishes[home]) - own_cost
        limit = FINISH.tolerable_rise if plainly else -TEXTURE.stray_saving
        if np.average(rise, weights=sample[b.SUPPORT] + 1e-6) < limit:
            basis[stray] = home
    return palette if np.array_equal(basis, palette.face_basis) else replace(palette, face_basis=basis)


def find_strays(mesh: Mesh, palette: Palette, labs: np.ndarray) -> list[Stray]:
    """The pieces that have the colour `labs` [F, 3] of another material, and touch that.

    A print in a neighbour's colour lies more in its own material, and so is not plainly one.
    """
    basis, faces, usual = palette.face_basis, np.arange(len(labs)), cielab(palette.colors)
    seen = labs[:, 0] > 0
    for index in np.unique(basis[seen]):
        usual[index] = np.median(labs[seen & (basis == index)], 0)
    gaps = np.linalg.norm(labs[:, None] - usual, axis=2)
    home = np.where(np.arange(len(usual)) == basis[:, None], np.inf, gaps).argmin(1)
    # Once a material has taken more than it had, its usual colour is no guide.
    unlike = gaps[faces, home] < TEXTURE.stray_likeness * gaps[faces, basis]
    foreign = palette.patterned[basis] & (unlike | (gaps[faces, home] < TEXTURE.stray_twin))
    piece = mesh.regions(basis * len(usual) + home, foreign)
    inside, outside = np.r_[mesh.face_pairs, mesh.face_pairs[:, ::-1]].T
    on_border = (piece[inside] != piece[outside]) & seen[outside]
    at_home, abroad = (np.bincount(piece[inside], on_border & (basis[outside] == x[inside])) for x in (home, basis))
    large = np.bincount(piece, mesh.areas * foreign) > FINISH.speck_share * mesh.areas.sum()
    plainly = (2 * np.bincount(piece, unlike) > np.bincount(piece)) & (at_home > abroad)
    strays = np.flatnonzero(large & (at_home > 0))
    return [Stray(piece == number, int(home[piece == number][0]), plainly[number]) for number in strays]

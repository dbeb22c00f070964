"""Hand back what a patterned material has taken from its neighbour, such as a black insole in a black lining.

A pattern can take any colour, so the fit has no reason to mend that. The mesh stage moves only the borders.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..geometry.triangles import Mesh, groups
from ..materials.options import FINISH
from ..materials.palette import Palette, cielab
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.relief import GreyPhotos
from .texels import Texels
from .trials import finish_costs


def return_strays(
    photos: GreyPhotos,
    blocks: Blocks,
    texels: Texels,
    mesh: Mesh,
    palette: Palette,
    colors_of: Callable[[Blocks], np.ndarray],
) -> Palette:
    """`colors_of` solves those [N, 3] of a sample."""
    basis = palette.face_basis.copy()
    sides = basis[mesh.face_pairs]
    if not palette.patterned[sides[np.not_equal(*sides.T)]].any():
        return palette
    if not len(chosen := texels.middles(np.ones(len(basis), bool))):
        return palette
    face = texels.face[chosen]
    colors = mesh.means_around(face, colors_of(blocks.some(chosen))[: len(face)], TEXTURE.stray_rounds)
    for stray, home in find_strays(mesh, palette, cielab(colors)):
        if not stray[face].any():  # Its faces are smaller than a texel.
            continue
        sample = blocks.some(chosen[stray[face]])
        own_cost = finish_costs(photos, sample, *sample.finish())
        rise = finish_costs(photos, sample, *palette.finishes[home]) - own_cost
        if np.average(rise, weights=sample[b.SUPPORT] + 1e-6) < FINISH.tolerable_rise:
            basis[stray] = home
    return replace(palette, face_basis=basis)


def find_strays(mesh: Mesh, palette: Palette, labs: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """The faces [F] of each piece that has the colour `labs` [F, 3] of another material and lies in it, and that one.

    A print in a neighbour's colour lies in its own material.
    """
    basis, faces, usual = palette.face_basis, np.arange(len(labs)), cielab(palette.colors)
    seen = labs[:, 0] > 0
    for index in np.unique(basis[seen]):
        usual[index] = np.median(labs[seen & (basis == index)], 0)
    gaps = np.linalg.norm(labs[:, None] - usual, axis=2)
    home = gaps.argmin(1)
    foreign = palette.patterned[basis] & (gaps[faces, home] < TEXTURE.stray_likeness * gaps[faces, basis])
    kind = np.where(foreign, basis * len(usual) + home, -1)[mesh.face_pairs]
    piece = groups(mesh.face_pairs[np.equal(*kind.T) & (kind[:, 0] >= 0)], len(basis))
    inside, outside = np.r_[mesh.face_pairs, mesh.face_pairs[:, ::-1]].T
    on_border = piece[inside] != piece[outside]
    border = np.bincount(piece[inside], on_border)
    enclosed = np.bincount(piece[inside], on_border & (basis[outside] == home[inside])) > TEXTURE.stray_border * border
    large = np.bincount(piece, mesh.areas * foreign) > FINISH.speck_share * mesh.areas.sum()
    return [(piece == number, int(home[piece == number][0])) for number in np.flatnonzero(enclosed & large)]

"""Small glossy parts that the fit has taken for a pattern: a plastic badge on cloth, a glazed band on clay."""

from collections.abc import Callable

import numpy as np

from ..geometry.triangles import Mesh
from ..materials.palette import Palette, cielab
from .options import TEXTURE
from .solver.blocks import Blocks
from .solver.relief import GreyPhotos
from .texels import Texels
from .trials import finish_costs

_GLOSSY = TEXTURE.part_roughness, 0.0, 1.0


def find_glossy_parts(
    photos: GreyPhotos,
    blocks: Blocks,
    texels: Texels,
    mesh: Mesh,
    palette: Palette,
    colors_of: Callable[[Blocks], np.ndarray],
) -> Palette:
    """With a material for each colour of them, or `palette` itself. `colors_of` solves those [N, 3] of a sample."""
    rough = palette.finishes[palette.face_basis, 0] > TEXTURE.rough
    if not (rough.any() and len(chosen := texels.middles(rough))):
        return palette
    sample, face = blocks.some(chosen), texels.face[chosen]
    saving = finish_costs(photos, sample, *sample.finish()) - finish_costs(photos, sample, *_GLOSSY)
    glinting = mesh.means_around(face, saving[: len(face)], TEXTURE.part_rounds)[:, 0] > TEXTURE.part_saving
    if mesh.areas[glinting].sum() < TEXTURE.least_glint * mesh.areas.sum():
        return palette
    return split_off(mesh, palette, glinting, mesh.means_around(face, colors_of(sample)[: len(face)], 0))


def split_off(mesh: Mesh, palette: Palette, glinting: np.ndarray, colors: np.ndarray) -> Palette:
    """A highlight shows on only some faces of a part, those `glinting` [F]. Their `colors` [F, 3] tell the rest.

    Gloss in the colour of its surroundings is wear or varnish, and is left to the roughness map.
    """
    basis, found = palette.face_basis.copy(), list[np.ndarray]()
    labs, areas = cielab(colors), mesh.areas / mesh.areas.sum()

    glint = mesh.regions(basis, glinting)
    sizes = np.bincount(glint, areas * glinting)
    for number in np.argsort(-sizes)[: min(TEXTURE.most_parts, np.count_nonzero(sizes > TEXTURE.least_glint))]:
        seed = (glint == number) & (basis < len(palette.colors))
        if not seed.any():
            continue
        host = basis == basis[seed][0]
        own, usual = np.median(labs[seed], 0), np.median(labs[host], 0)
        if np.linalg.norm(own - usual) < TEXTURE.part_color:
            continue
        from_own, from_usual = (np.linalg.norm(labs - color, axis=1) for color in (own, usual))
        alike = host & (from_own < TEXTURE.part_likeness * from_usual)
        votes = mesh.pooled(np.arange(len(basis)), np.column_stack([alike, host]), 1)
        alike = host & (2 * votes[:, 0] > votes[:, 1])
        piece = mesh.regions(basis, alike)
        part = np.isin(piece, piece[seed & alike])
        if 0 < areas[part].sum() * TEXTURE.part_glinting < areas[part & glinting].sum():
            # Each shows too few highlights to be told from a twin by its finish.
            color = np.median(colors[part], 0)
            twins = [
                k for k, other in enumerate(found) if np.linalg.norm(cielab(other) - cielab(color)) < TEXTURE.part_twin
            ]
            basis[part] = len(palette.colors) + min(twins, default=len(found))
            if not twins:
                found.append(color)
    for index, color in enumerate(found, len(palette.colors)):
        palette = palette.with_material(basis == index, color, _GLOSSY)
    return palette

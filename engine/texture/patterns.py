"""Which materials have a pattern in their colour, including those too fine or too small for the fit."""

from dataclasses import replace

import numpy as np

from ..geometry.triangles import Mesh
from ..materials.palette import Palette
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.relief import GreyPhotos, solve_relief
from .texels import Texels


def find_patterns(
    photos: GreyPhotos, blocks: Blocks, texels: Texels, mesh: Mesh, palette: Palette, pixel: float
) -> tuple[Palette, np.ndarray]:
    """With each material's usual grey albedo [K], NaN if no photo shows it. `pixel` is the width of the `photos`'."""
    sample, chosen = blocks.thinned(TEXTURE.sampled_texels)
    solve_relief(photos, sample)
    some, root = texels.some(chosen), np.sqrt(sample[b.ALBEDO])
    basis, good = palette.face_basis[some.face], sample[b.SUPPORT] > TEXTURE.good_support
    local = some.local_means(root[:, None], good, mesh, 2)[:, 0]
    inner = ~mesh.near_borders(palette.face_basis, TEXTURE.mark_rings)[some.face]
    fewest_marked = TEXTURE.least_mark * texels.per_pixel(pixel) * len(sample) / len(blocks)
    painted = np.unique(palette.face_basis[texels.face[_paint(blocks, texels, palette)]])
    patterned, usual = palette.patterned.copy(), np.full(len(palette.colors), np.nan)
    for index, (_, metallic, _) in enumerate(palette.finishes):
        own = good & (basis == index)
        bare = own & (sample[b.METALLIC] == metallic)
        if not bare.any():
            continue
        usual[index] = np.median(sample[b.ALBEDO][bare])
        # A border, and a crease that the mesh has missed, are no pattern.
        apart = np.abs(root - local)[own] / (local[own] + TEXTURE.dark_root)
        contrast = np.sqrt(np.mean(np.minimum(apart, 3 * TEXTURE.fine_pattern) ** 2))
        patterned[index] |= metallic < 1 and contrast > TEXTURE.fine_pattern
        # The fit takes its own errors of shape for a pattern at times.
        unusual = np.abs(root[own] - usual[index] ** 0.5)
        furthest = np.quantile(unusual, 1 - TEXTURE.outlier_share)
        patterned[index] &= contrast > TEXTURE.no_pattern[0] or furthest > TEXTURE.no_pattern[1]
        # A logo or a serial number moves none of these figures.
        marked = inner[own] & (unusual > TEXTURE.mark * (usual[index] ** 0.5 + TEXTURE.dark_root))
        patterned[index] |= marked.sum() > fewest_marked if metallic < 1 else index in painted
    return replace(palette, patterned=patterned), usual


def with_sharp_borders(mesh: Mesh, palette: Palette) -> Palette:
    """A non-metal that has a long border gets a texture. Without, that border would follow the mesh's edges."""
    count, basis = len(palette.colors), palette.face_basis
    both_sides = np.bincount(mesh.face_edges.ravel(), basis.repeat(3))
    on_border = both_sides[mesh.face_edges] != 2 * basis[:, None]
    lengths = mesh.edge_lengths[mesh.face_edges]
    border, area = (np.bincount(basis, values, count) for values in ((lengths * on_border).sum(1), mesh.areas))
    bordered = (border > TEXTURE.long_border * np.sqrt(area)) & (palette.finishes[:, 1] < 1)
    return replace(palette, patterned=palette.patterned | bordered)


def hold_albedos(blocks: Blocks, texels: Texels, palette: Palette, usual: np.ndarray) -> None:
    """Near the `usual` [K] of plain materials and of metals, for better normals. Paint on metal stays free."""
    held = np.isfinite(usual) & ((palette.finishes[:, 1] == 1) | ~palette.patterned)
    error = np.where(palette.patterned, TEXTURE.metal_error, TEXTURE.plain_error) * (usual + 0.01)
    basis = palette.face_basis[texels.face]
    blocks[b.USUAL] = np.nan_to_num(usual)[basis]
    blocks[b.HOLD] = np.where(held, error**-2, 0)[basis] * ~_paint(blocks, texels, palette)


def _paint(blocks: Blocks, texels: Texels, palette: Palette) -> np.ndarray:
    return blocks[b.METALLIC] != palette.finishes[palette.face_basis, 1][texels.face]

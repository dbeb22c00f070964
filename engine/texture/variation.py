"""What varies within a material: paint on a metal, and its roughness."""

from dataclasses import replace

import cv2
import numpy as np

from ..geometry.triangles import Mesh, unit_vectors
from ..materials.palette import Palette
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.relief import GreyPhotos
from .texels import Texels
from .trials import finish_costs


def find_metal(
    photos: GreyPhotos, sample: Blocks, face: np.ndarray, colors: np.ndarray, mesh: Mesh, palette: Palette
) -> Palette:
    """Give a metal the faces of other materials that have its hue, and that its finish fits better.

    The `sample`'s N texels lie on `face` [N], and have about these `colors` [N, 3].
    """
    basis, face_basis, hue = palette.face_basis[face], palette.face_basis.copy(), _hues(colors)
    own_cost = finish_costs(photos, sample, *sample.finish())
    seen, metals = sample[b.SUPPORT][: len(face)] > TEXTURE.good_support, palette.finishes[:, 1] == 1
    usual = np.array(
        [np.median(hue[own], 0) if (own := seen & (basis == k)).any() else np.zeros(3) for k in range(len(metals))]
    )
    for metal in np.flatnonzero(metals):
        saving = (own_cost - finish_costs(photos, sample, *palette.finishes[metal]))[: len(face)]
        nearer = 2 * np.linalg.norm(hue - usual[metal], axis=1) < np.linalg.norm(hue - usual[basis], axis=1)
        votes = np.column_stack([(basis == metal) | (nearer & (saving > 0)), np.ones(len(face))]) * seen[:, None]
        sums = mesh.pooled(face, votes, 2)
        face_basis[(sums[:, 0] > TEXTURE.metal_votes * sums[:, 1] + 1) & ~metals[face_basis]] = metal
    return replace(palette, face_basis=face_basis)


def find_paint(
    photos: GreyPhotos,
    blocks: Blocks,
    texels: Texels,
    basis: np.ndarray,
    metal: np.ndarray,
    colors: np.ndarray,
    pixel: float,
) -> None:
    """Turn the texels `metal` [N], which have about these `colors` [N, 3], into paint where that fits better."""
    if not len(metal):
        return
    sample, gain = blocks.some(metal), np.zeros((len(basis), 1), np.float32)
    as_metal = finish_costs(photos, sample, sample[b.ROUGHNESS], 1.0, 1.0)
    as_paint = np.min([finish_costs(photos, sample, rough, 0.0, 1.0) for rough in TEXTURE.paint_roughnesses], 0)
    hue, other_hue = _hues(colors), np.zeros(len(metal))
    for own in (basis[metal] == k for k in np.unique(basis[metal])):
        other_hue[own] = np.linalg.norm(hue[own] - np.median(hue[own], 0), axis=1)
    # A dent in a metal also fits paint better, but it keeps the metal's hue.
    support = sample[b.SUPPORT][: len(metal)]
    seen = support > TEXTURE.paint_support
    doubt = TEXTURE.paint_doubt * np.where(seen, np.interp(other_hue, TEXTURE.paint_hues, TEXTURE.hued_doubts), 1)
    gain[metal, 0] = ((as_metal - as_paint)[: len(metal)] - doubt).clip(-TEXTURE.paint_doubt, TEXTURE.paint_doubt)
    paint = np.zeros(len(basis), bool)
    paint[metal] = cv2.GaussianBlur(texels.image(gain), (0, 0), TEXTURE.paint_blur).ravel()[texels.index[metal]] > 0
    marked = np.zeros_like(paint)
    marked[metal] = paint[metal] & (other_hue > TEXTURE.mark_hue) & (support > TEXTURE.good_support)
    marked &= (np.bincount(basis, marked) > TEXTURE.least_mark * texels.per_pixel(pixel))[basis]
    paint &= marked | (_means(basis, paint) > TEXTURE.least_paint)[basis]
    blocks[b.METALLIC], blocks[b.MIRROR] = blocks[b.METALLIC] * ~paint, blocks[b.MIRROR] * ~paint
    blocks[b.ROUGHNESS] = np.where(paint, np.mean(TEXTURE.paint_roughnesses), blocks[b.ROUGHNESS])


def vary_roughness(
    photos: GreyPhotos, blocks: Blocks, texels: Texels, mesh: Mesh, basis: np.ndarray, kept: np.ndarray
) -> None:
    """Scale each texel's roughness by the factor that fits best around it, except in the materials `kept` [K]."""
    (sample, chosen), logs = blocks.thinned(TEXTURE.sampled_texels), np.log(TEXTURE.roughness_factors)
    finish = sample.finish()
    costs = np.column_stack(
        [finish_costs(photos, sample, (finish[0] * np.exp(log)).clip(0.08, 1), *finish[1:]) for log in logs]
    )
    rises = np.column_stack([costs - costs[:, logs == 0], np.ones(len(costs))])
    sums = mesh.smoothed(texels.some(chosen).gathered(rises, mesh), TEXTURE.roughness_rounds)
    count = sums[:, -1:] + 0.3 * np.median(sums[:, -1]) + 1e-9  # A vertex with few texels has less of a case.
    rise = sums[:, :-1] / count + TEXTURE.roughness_doubt * np.sqrt(np.abs(logs))
    odds = np.exp((rise.min(1, keepdims=True) - rise) / TEXTURE.roughness_softness)
    gain = -rise.min(1)
    change = (odds @ logs / odds.sum(1)) * (gain / TEXTURE.roughness_softness).clip(0, 1)
    change, gain = texels.blend(mesh.smoothed(np.column_stack([change, gain]), 2), mesh.faces).T
    patchy = _means(basis, gain > TEXTURE.worn_saving) > TEXTURE.worn_share
    varied = ((patchy | (_means(basis, gain) > TEXTURE.least_variation)) & ~kept)[basis]
    blocks[b.ROUGHNESS] = (blocks[b.ROUGHNESS] * np.exp(change * varied)).clip(max=1)


def _hues(colors: np.ndarray) -> np.ndarray:
    return unit_vectors(np.sqrt(colors.clip(1e-4)))


def _means(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(basis, values) / np.bincount(basis).clip(1)

"""A sample of texels that show highlights, on which finishes and places of the flash are tried.

A highlight in the wrong place costs as much as none at all, so no descent finds the way from matte to glossy.
"""

from dataclasses import replace

import numpy as np

from ..geometry.triangles import sum_by
from ..jit.threads import in_threads, thread_count
from ..materials.finishes import TRIED, Finish, best_finish
from ..materials.merging import Patches, merge_materials
from ..materials.palette import Palette
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .solver.relief import GreyPhotos, solve_relief


def finish_costs(photos: GreyPhotos, sample: Blocks, *finish: np.ndarray | float) -> np.ndarray:
    """[T] of a roughness, metallic and specular."""
    sample[b.ROUGHNESS], sample[b.METALLIC], sample[b.SPECULAR] = finish
    solve_relief(photos, sample)
    return sample[b.COST].copy()


def choose_texels(blocks: Blocks, region: np.ndarray, turn: np.ndarray, count: int) -> np.ndarray:
    """[`count`], or none. `turn` [T] is how far the normal turns within a pixel, which blurs a highlight.

    A small `region` [T] gets more than its share. `blocks` have been solved once.
    """
    seen = np.flatnonzero(blocks[b.SUPPORT] > TEXTURE.good_support)
    if not len(seen):
        return seen
    # Only a highlight tells gloss, and on a mug it may show in one strip alone.
    odds = (np.arccos(blocks[b.GLINT][seen].clip(0, 1)).astype(float) + TEXTURE.glint_reach) ** -2.0
    odds /= 1 + (turn[seen] / TEXTURE.flat_turn) ** 2
    odds *= (np.sqrt(np.bincount(region[seen])) / np.bincount(region[seen], odds).clip(1e-9))[region[seen]]
    return seen[np.searchsorted(np.cumsum(odds), (np.arange(count) + 0.5) / count * odds.sum())]


def try_finishes(photos: GreyPhotos, darkest: np.ndarray, sample: Blocks) -> np.ndarray:
    """[N, F] the costs of those `TRIED`. `darkest` are the photos' pixels in their darkest channel."""
    darkest_photos = photos._replace(pixels=darkest)

    def cost_of(part: Blocks, finish: Finish) -> np.ndarray:
        cost = (finish_costs(darkest_photos, part, *finish) + finish_costs(photos, part, *finish)) / 2
        if finish.metallic:  # By the albedo in grey, which was solved last.
            cost += np.interp(part[b.ALBEDO] / finish.metallic, TEXTURE.dark_metal, (TEXTURE.dark_metal_doubt, 0))
        return cost

    def costs_of(part: Blocks) -> np.ndarray:
        return np.column_stack([cost_of(part, finish) for finish in TRIED])

    # One finish is too little work to share out.
    parts = np.array_split(sample.data, min(3 * thread_count(), len(sample.data)))
    return np.concatenate(list(in_threads(costs_of, map(Blocks, parts))))


def settled(fitted: Palette, patches: Patches, patch: np.ndarray, costs: np.ndarray, albedo: np.ndarray) -> Palette:
    """The materials that the `costs` [N, F] of chosen texels ask for, which lie in `patch` [N] with `albedo` [N]."""
    count, finishes, patterned = len(patches.area), fitted.finishes.copy(), fitted.patterned.copy()
    # The fit, which sees all colours at once, has its say on what is a metal.
    roughness, metallic, _ = fitted.finishes[patches.basis[patch]].T
    change = metallic[:, None] - [finish.metallic for finish in TRIED]
    change[(roughness > TEXTURE.rough_metal[0]) & (metallic > TEXTURE.rough_metal[1])] = 0
    tried = np.bincount(patch, minlength=count)
    costs = sum_by(patch, costs + TEXTURE.metal_change * change**2, count) / (tried + TEXTURE.few_tried)[:, None]
    seen_area = tried**2.0  # See `choose_texels`.
    root, square = (np.bincount(patch, values, count) / tried.clip(1) for values in (np.sqrt(albedo), albedo))
    contrast = np.sqrt((square - root**2).clip(0)) / (root + TEXTURE.dark_root)
    basis = merge_materials(patches, costs, seen_area, contrast, fitted.colors)
    table = patches.pooled(basis, costs, seen_area, len(finishes))
    for index in np.unique(basis[tried > 0]):
        finishes[index] = best_finish(table[index])
    apart = np.linalg.norm(np.sqrt(fitted.colors[basis]) - np.sqrt(fitted.colors[patches.basis]), axis=1)
    printed = patches.pooled(basis, (apart > TEXTURE.other_color)[:, None], seen_area, len(finishes))[:, 0]
    patterned |= printed > TEXTURE.least_print
    return Palette(basis[patches.of_face], fitted.colors, finishes, patterned).in_use(np.bincount(basis, patches.area))


def fine_tuned(photos: GreyPhotos, sample: Blocks, basis: np.ndarray, palette: Palette) -> Palette:
    """With roughnesses between those `TRIED`: a metal's colour goes with their fourth power. `basis` is [N]."""
    logs, finishes, costs = np.linspace(-1, 1, 13) * TEXTURE.fine_reach, palette.finishes.copy(), []
    for log in logs:
        sample.set_finish((finishes * [np.exp(log), 1, 1]).clip(max=1)[basis])
        solve_relief(photos, sample)
        costs.append(sample[b.COST][: len(basis)])
    count = np.bincount(basis, minlength=len(finishes))[:, None] + TEXTURE.few_tried
    table = sum_by(basis, np.column_stack(costs), len(finishes)) / count
    odds = np.exp((table.min(1, keepdims=True) - table) / TEXTURE.fine_softness)
    finishes[:, 0] = (finishes[:, 0] * np.exp(odds @ logs / odds.sum(1))).clip(max=1)
    return replace(palette, finishes=finishes)


def place_flash(photos: GreyPhotos, sample: Blocks, rotations: np.ndarray) -> tuple[GreyPhotos, np.ndarray]:
    """With the flash where its highlights say, and that move [3] in the frame of the cameras' `rotations`."""

    def moved(move: np.ndarray) -> GreyPhotos:
        lights = (photos.guides.lights + move @ rotations).astype(np.float32)
        return photos._replace(guides=photos.guides._replace(lights=lights))

    def cost(move: np.ndarray) -> float:
        solve_relief(moved(move), sample)
        return float(sample[b.COST].mean())

    distance = np.median(np.linalg.norm(photos.guides.lenses, axis=1))
    best, least = np.zeros(3), cost(np.zeros(3))
    for step in TEXTURE.flash_steps:
        for way in np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]) * step * distance:
            while (trial := cost(best + way)) < least - 1e-3:
                best, least = best + way, trial
    return moved(best), best


def least_power(colors: np.ndarray, basis: np.ndarray, metallic: np.ndarray) -> float:
    """The least factor on the flash, from 1 up, that leaves `colors` [N, 3] no brighter than real materials are."""
    peak, others = colors.max(1, initial=0), metallic == 0
    needs = [float(np.median(peak[(basis == k) & (metallic == 1)])) for k in np.unique(basis[metallic == 1])]
    if others.any():
        needs.append(float(np.quantile(peak[others], TEXTURE.brightest_share)) / TEXTURE.brightest)
    return max([1.0, *needs])

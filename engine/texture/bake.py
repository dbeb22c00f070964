"""Turn what was solved at the texels into glTF's textures, and the factors that they multiply."""

import math

import cv2
import numpy as np

from ..formats.srgb import linear_to_srgb
from ..geometry.triangles import Mesh, dot, sum_by, unit_vectors
from ..jit.threads import in_threads
from .maps import Maps
from .options import TEXTURE
from .texels import Texels, drawn_by_weight
from .uv.atlas import Atlas

Array = np.ndarray
_LEVELS = 2**14  # of the table from linear values to sRGB


def tangents(mesh: Mesh, atlas: Atlas) -> Array:
    """[W, 3] as MikkTSpace has them, since Blender drops a file's tangents and works out its own.

    No chart is mirrored, so the bitangent is always normal × tangent.
    """
    points, v = mesh.vertices[mesh.faces], atlas.uv[atlas.faces, 1]  # [F, 3, 3], [F, 3]
    ahead, behind = np.roll(points, -1, 1) - points, np.roll(points, 1, 1) - points
    along_u = behind[:, 0] * (v[:, 1] - v[:, 0])[:, None] - ahead[:, 0] * (v[:, 2] - v[:, 0])[:, None]

    def flattened(vectors: Array, normals: Array) -> Array:
        return unit_vectors(vectors - normals * dot(vectors, normals)[..., None])

    normals = mesh.normals[mesh.faces]
    angle = np.arccos(dot(flattened(ahead, normals), flattened(behind, normals)).clip(-1, 1))
    corners = flattened(unit_vectors(along_u)[:, None], normals) * angle[..., None]
    total = sum_by(atlas.faces.ravel(), corners.reshape(-1, 3), len(atlas.source))
    normals = mesh.normals[atlas.source]
    any_direction = np.eye(3)[np.abs(normals).argmin(1)]
    return flattened(np.where(dot(total, total)[:, None] > 1e-12, total, any_direction), normals)


def normal_map(texels: Texels, wanted: Array, normal: Array, tangent: Array) -> Array:
    """[S, S, 3] bytes that turn the interpolated `normal` and `tangent` [T, 3] into `wanted` [T, 3]."""
    bitangent = np.cross(normal, tangent)
    # The interpolated frame is not quite orthogonal: these are the rows of its inverse, up to a factor.
    rows = (np.cross(bitangent, normal), bitangent, np.cross(tangent, bitangent))
    local = unit_vectors(np.stack([dot(wanted, row) for row in rows], 1))
    local[:, 2] = local[:, 2].clip(TEXTURE.steepest_normal)
    return texels.padded(texels.image(_bytes(unit_vectors(local) * 0.5 + 0.5)))


def finish_map(texels: Texels, maps: Maps) -> tuple[Array, Array, Array | None]:
    """Each material's peak roughness and metallic [K, 2], whether they vary [K], and their texture [S, S, 3]."""
    basis, factors = maps.palette.face_basis[texels.face], maps.palette.finishes[:, :2].copy()
    varied, shares = np.zeros(len(factors), bool), np.full((len(basis), 3), 255, np.uint8)
    for index in range(len(factors)):
        own = basis == index
        varied[index] = (maps.finish[own] != factors[index]).any()
        if varied[index]:
            factors[index, 0] = np.quantile(maps.finish[own, 0], TEXTURE.roughness_peak)
            shares[own, 1] = _bytes(maps.finish[own, 0] / factors[index, 0])
            if factors[index, 1] > 0:  # A non-metal's stays white, so that its slider works.
                shares[own, 2] = _bytes(maps.finish[own, 1] / factors[index, 1])
    return factors, varied, texels.padded(texels.image(shares)) if varied.any() else None


def usual_colors(texels: Texels, maps: Maps) -> Array:
    """[K, 3] each material's median, with most say to the texels that the photos show best. Paint on metal has none."""
    basis, colors = maps.palette.face_basis[texels.face], maps.palette.colors / maps.power
    telling = (maps.weight > TEXTURE.sure_color) & (np.abs(maps.finish[:, 1] - maps.palette.finishes[basis, 1]) < 0.5)
    for index in range(len(colors)):
        own = np.flatnonzero((basis == index) & telling)
        if len(own):
            drawn = own[drawn_by_weight(maps.weight[own])]
            colors[index] = np.median(maps.color[drawn, 0].astype(np.float32), 0)
    return colors.clip(0, 1)


def detail_map(mesh: Mesh, texels: Texels, maps: Maps, usual: Array) -> tuple[Array, Array | None]:
    """Split the colours into a factor [K, 3] for each material and one sRGB texture for the patterned ones."""
    basis, factors, patterned = maps.palette.face_basis[texels.face], usual.copy(), maps.palette.patterned
    if not patterned.any():
        return factors, None
    inner = ~mesh.near_borders(maps.palette.face_basis, TEXTURE.border_rings)
    marks = _lightest_marks(mesh, texels, maps)
    for index in np.flatnonzero(patterned):
        own = np.flatnonzero((basis == index) & (maps.weight > TEXTURE.good_weight))
        if len(own := own[:: 1 + len(own) // 50_000]):
            factors[index] = _factor(maps.color[own, 0], inner[texels.face[own]])
        if (np.sqrt(marks[index]) - np.sqrt(factors[index])).max() > TEXTURE.lost_mark:
            factors[index] = np.maximum(factors[index], marks[index])

    sure = (maps.weight / (maps.weight + TEXTURE.sure_color))[:, None]
    guess = _around(mesh, texels, maps.color[:, 0], sure**4, usual[basis]) * (1 - sure)
    parts, scale = math.isqrt(maps.color.shape[1]), (1 / factors.clip(1e-4))[basis]
    levels = _bytes(linear_to_srgb(np.linspace(0, 1, _LEVELS + 1)))
    image = np.zeros((texels.size, parts, texels.size, parts, 3), np.uint8)

    def put(part: int) -> None:
        share = ((maps.color[:, part] * sure + guess) * scale).clip(0, 1)
        share[~patterned[basis]] = 1
        image[:, part // parts, :, part % parts] = texels.image(levels[np.rint(share * _LEVELS).astype(np.int16)])

    list(in_threads(put, range(parts**2), bytes_each=4 * scale.nbytes))
    return factors, texels.padded(image.reshape(texels.size * parts, -1, 3))


def _lightest_marks(mesh: Mesh, texels: Texels, maps: Maps) -> Array:
    """[K, 3] the lightest colour that fills a small square of each material, such as a speck of white paint."""
    face_basis = maps.palette.face_basis
    telling = ~mesh.near_borders(face_basis, TEXTURE.mark_rings)[texels.face] & (maps.weight > TEXTURE.good_weight)
    image = texels.image(maps.color[:, 0].astype(np.float32) * telling[:, None])
    filled = cv2.erode(image, np.ones((TEXTURE.mark_width,) * 2, np.uint8)).reshape(-1, 3)[texels.index]
    basis = face_basis[texels.face]
    return np.array([filled[basis == k].max(0, initial=0) for k in range(len(maps.palette.colors))]).clip(max=1)


def _around(mesh: Mesh, texels: Texels, color: Array, weight: Array, usual: Array) -> Array:
    """[T, 3] for what no photo shows: the shades nearby, each as a share of its own material's `usual` [T, 3]."""
    floor = np.float32(0.01)  # or the noise in a black material would tint its neighbours
    shades = (color.clip(0, 1) + floor) / (usual + floor)
    sums = texels.gathered(np.column_stack([shades * weight, weight, np.ones_like(weight)]), mesh)
    known = sums[:, 3] > 0.5 * sums[:, 4]
    shades = mesh.filled(np.where(known[:, None], sums[:, :3] / sums[:, 3:4].clip(1e-9), 1), known)
    return texels.blend(shades, mesh.faces) * (usual + floor) - floor


def _factor(color: Array, inner: Array) -> Array:
    """[3] a material's swatch, from the `color` [N, 3] of its texels, of which the `inner` [N] are off its borders.

    A neighbour's colour is blurred over each border, and would give a dark red cap on brass a yellow swatch.
    """
    if inner.mean() < TEXTURE.least_inner:
        return _peak(color)
    return np.minimum(_peak(color), (np.sqrt(_peak(color[inner])) + TEXTURE.border_tint) ** 2)


def _peak(color: Array) -> Array:
    """[3] the lowest ceiling on `color` [N, 3] that costs no more than `TEXTURE.clipping`."""
    falling = -np.sort(-np.sqrt(color.clip(1e-3, 1.0), dtype=np.float64), 0)
    loss = falling.cumsum(0) - falling * np.arange(1, len(falling) + 1)[:, None]
    return np.where(loss <= TEXTURE.clipping * len(falling), falling, 1.0).min(0) ** 2


def _bytes(values: Array) -> Array:
    return np.rint(values.clip(0, 1) * 255).astype(np.uint8)

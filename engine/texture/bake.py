"""Turn normals and colours at the texels into a tangent-space normal map and a detail texture."""

import cv2
import numpy as np

from ..formats.srgb import linear_to_srgb
from ..geometry.triangles import Mesh, dot, sum_by, unit_vectors
from .atlas import Atlas, Texels
from .options import TEXTURE

Array = np.ndarray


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


def normal_map(texels: Texels, wanted: Array, normal: Array, tangent: Array, size: int) -> Array:
    """[size, size, 3] bytes that turn the interpolated `normal` and `tangent` [T, 3] into `wanted` [T, 3]."""
    bitangent = np.cross(normal, tangent)
    # The interpolated frame is not quite orthogonal: these are the rows of its inverse, up to a factor.
    rows = (np.cross(bitangent, normal), bitangent, np.cross(tangent, bitangent))
    local = unit_vectors(np.stack([dot(wanted, row) for row in rows], 1))
    local[:, 2] = local[:, 2].clip(TEXTURE.steepest_normal)
    return _bytes(texels.image(unit_vectors(local) * 0.5 + 0.5, (0.5, 0.5, 1.0)), size)


def detail_map(
    mesh: Mesh, face_basis: Array, texels: Texels, color: Array, factors: Array, textured: Array, size: int
) -> tuple[Array, Array]:
    """Split `color` [T, 3] into a factor [K, 3] for each basis and one sRGB texture [size, size, 3] for all."""
    factors, detail = factors.copy(), np.ones_like(color)
    basis = face_basis[texels.face]
    # Beside a border the photos mix in the neighbour's colour, which must not set the factor.
    a, b = mesh.face_pairs.T
    border = np.zeros(len(mesh.vertices))
    border[mesh.faces[a[face_basis[a] != face_basis[b]]]] = 1
    inland = (mesh.smoothed(border, 1)[mesh.faces] == 0).all(1)[texels.face]
    for index in np.flatnonzero(textured):
        own = basis == index
        if own.any():
            enough = (own & inland).sum() > TEXTURE.least_inland * own.sum()
            factors[index] = _peak(color[own & inland if enough else own])
            detail[own] = (color[own] / factors[index]).clip(0.0, 1.0)
    encoded = linear_to_srgb(detail)
    return factors, _bytes(texels.image(encoded, encoded.mean(0)), size)


def _peak(color: Array) -> Array:
    """[3] the lowest ceiling on `color` [N, 3] that costs no more than `TEXTURE.clipping`."""
    falling = -np.sort(-np.sqrt(color[:: 1 + len(color) // 50_000].clip(1e-3, 1.0), dtype=np.float64), 0)
    loss = falling.cumsum(0) - falling * np.arange(1, len(falling) + 1)[:, None]
    return np.where(loss <= TEXTURE.clipping * len(falling), falling, 1.0).min(0) ** 2


def _bytes(image: Array, size: int) -> Array:
    if len(image) != size:
        image = cv2.resize(image, (size, size), interpolation=cv2.INTER_CUBIC)
    return np.rint(image.clip(0, 1) * 255).astype(np.uint8)

"""The asset that an artist keeps, and the stages that make it from a fitted model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import cKDTree

from ..capture.views import Ground
from ..geometry.triangles import Mesh, dot, unit_vectors
from ..materials.polish import polish
from ..materials.refit import Photos
from ..mesh.borders import simplify_and_cut, tidy_shares
from ..mesh.outline import find_outlines
from ..mesh.refine import above, refine, relaxed
from ..mesh.tsdf import fuse
from ..model.calibrated_view import CalibratedView
from ..model.gbuffers import GBuffers, Look, look_at, render_gbuffers
from ..model.model import Model
from ..raster.interface import Rasterizer
from .atlas import Texels, unwrap
from .bake import detail_map, normal_map, tangents

FINEST_TEXEL = 0.7  # pixels; the photos hold nothing finer, so a larger texture is interpolated
VOXELS_PER_FACE, FEWEST_VOXELS, MOST_VOXELS = 250, 25_000_000, 64_000_000  # limits on the fusion grid
ATLAS_FILL = 0.4  # about this share of a texture lies on the surface


@dataclass(eq=False)
class Asset:
    """Closed meshes in the model's frame. Vertices are repeated along UV seams, which include material borders."""

    positions: np.ndarray  # [V, 3]
    normals: np.ndarray  # [V, 3] unit
    tangents: np.ndarray  # [V, 3] unit; the bitangent is normal × tangent
    uv: np.ndarray  # [V, 2] v downwards, as in glTF
    faces: np.ndarray  # [F, 3]
    face_basis: np.ndarray  # [F]
    face_object: np.ndarray  # [F] objects are numbered from the largest down
    materials: np.ndarray  # [K, 5] linear colour factor, roughness and metallic
    specular: np.ndarray  # [K] the highlight as a share of the default
    textured: np.ndarray  # [K] bool, whether `detail_map` multiplies the colour
    detail_map: np.ndarray | None  # [S, S, 3] uint8 sRGB, shared by the textured materials
    normal_map: np.ndarray  # [S, S, 3] uint8, tangent space, green up

    def nearest_uv(self, points: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """[N, 2] for `points` [N, 3] in the model's frame, each on a nearby face of its `basis` [N] if there is any."""
        uv = np.zeros((len(points), 2), np.float32)
        spots = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6  # barycentric
        for index in np.unique(basis):
            own = self.face_basis == index
            faces = self.faces[own] if own.any() else self.faces
            tree = cKDTree((spots @ self.positions[faces]).reshape(-1, 3), balanced_tree=False)
            uv[basis == index] = (spots @ self.uv[faces]).reshape(-1, 2)[tree.query(points[basis == index])[1]]
        return uv


@torch.no_grad()
def build_asset(
    model: Model,
    calibrated: list[CalibratedView],
    rasterize: Rasterizer,
    *,
    faces: int,
    texture_size: int,
    ground: Ground | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Asset:
    """`calibrated` and `ground` are in the model's frame. Raises `fusion.NoSurface` if the surfels enclose nothing."""
    bases, textured = len(model.bases), _textured(model)
    gbuffers = render_gbuffers(model, calibrated, rasterize, lambda share: progress(0.1 * share))
    dense = relaxed(fuse(model.shapes, gbuffers, ground, min(max(VOXELS_PER_FACE * faces, FEWEST_VOXELS), MOST_VOXELS)))
    progress(0.25)

    # First to the surfels' normals; then, once the points lie where the photos agree, to the photos' own.
    outlines, photos = find_outlines(calibrated), Photos(model, calibrated, gbuffers, textured)
    look = look_at(gbuffers, dense.vertices, dense.normals, bases)
    seen = look.certainty > 0.5
    shares = tidy_shares(dense, look.shares, seen)
    first = refine(dense, look.normal, look.certainty, outlines, gbuffers.pixel)
    progress(0.4)
    leader = shares.argmax(1)
    normal, color = photos.refit(model.bases, first.vertices, _first_guess(first.normals, look), look.color, leader)
    dense = refine(dense, normal, look.certainty, outlines, gbuffers.pixel)
    polished, gain = polish(model.bases, photos, dense, color, shares, seen, not calibrated[0].exact_mask)
    progress(0.55)

    mesh, face_basis = simplify_and_cut(dense, shares, faces)
    mesh = above(mesh, ground)
    del dense, first, look, shares
    progress(0.6)

    useful_size = np.sqrt(mesh.areas.sum() / ATLAS_FILL) / (FINEST_TEXEL * gbuffers.pixel)
    atlas, texels = unwrap(mesh, face_basis, min(texture_size, max(int(useful_size), 256)))
    progress(0.65)

    smooth, basis = texels.blend(mesh.normals, mesh.faces), face_basis[texels.face]
    points, normal, color = _texel_guesses(mesh, texels, unit_vectors(smooth), gbuffers, bases)
    normal, color = photos.refit(polished, points, normal, (color * gain[basis]).clip(0, 1), basis)
    del photos, gbuffers
    progress(0.95)

    materials = polished.principled_values().cpu().numpy().clip(0.0, 1.0)
    detail = None
    if textured.any():
        materials[:, :3], detail = detail_map(mesh, face_basis, texels, color, materials[:, :3], textured, texture_size)
    tangent = tangents(mesh, atlas)
    bumps = normal_map(texels, normal, smooth, texels.blend(tangent, atlas.faces), texture_size)
    piece = mesh.pieces()
    rank = np.argsort(np.argsort(-np.bincount(piece, mesh.areas)))
    progress(1.0)
    return Asset(
        positions=mesh.vertices[atlas.source],
        normals=mesh.normals[atlas.source],
        tangents=tangent,
        uv=atlas.uv,
        faces=atlas.faces,
        face_basis=face_basis,
        face_object=rank[piece],
        materials=materials,
        specular=np.ones(bases) if polished.specular is None else polished.specular.cpu().numpy(),
        textured=textured,
        detail_map=detail,
        normal_map=bumps,
    )


def _first_guess(own: np.ndarray, look: Look) -> np.ndarray:
    """[N, 3] the mesh's `own` normals, which are the more exact, except where they miss what the surfels show."""
    apart = 1 - dot(own, look.normal)
    share = (look.certainty * apart / (apart + 0.03))[:, None]
    return unit_vectors(own + share * (look.normal - own))


def _texel_guesses(
    mesh: Mesh, texels: Texels, normals: np.ndarray, gbuffers: GBuffers, bases: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Point, normal and colour [T, 3] of each texel. Unseen ones get the colours around them."""
    at_vertices = look_at(gbuffers, mesh.vertices, mesh.normals, bases)
    around = texels.blend(mesh.filled(at_vertices.color, at_vertices.certainty > 0.5), mesh.faces)
    points = texels.blend(mesh.vertices, mesh.faces)
    look = look_at(gbuffers, points, normals, bases)
    return points, _first_guess(normals, look), around + look.certainty[:, None] * (look.color - around)


def _textured(model: Model) -> np.ndarray:
    """[K] whether any surfel that a basis leads has detail."""
    patterned = (model.detail - 1).abs().amax(1) > 1e-3
    return torch.bincount(model.weights.argmax(1)[patterned], minlength=len(model.bases)).cpu().numpy() > 0

"""The texture stage: from a mesh and the views to the asset that an artist keeps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import cKDTree

from ..geometry.triangles import Mesh, sum_by, unit_vectors
from ..materials.refit import PackedViews
from ..mesh.build import ScanMesh
from ..mesh.confidence import Confidence
from ..model.gbuffers import GBuffers, consensus_at
from ..model.model import Model
from .atlas import Texels, unwrap
from .bake import detail_map, normal_map, tangents
from .options import TEXTURE


@dataclass(eq=False)
class Asset:
    """Closed meshes in the model's frame. Vertices are repeated along UV seams, which include material borders."""

    positions: np.ndarray  # [V, 3]
    normals: np.ndarray  # [V, 3] unit
    tangents: np.ndarray  # [V, 3] unit; the bitangent is normal × tangent
    uv: np.ndarray  # [V, 2] v downwards, as in glTF
    confidence: Confidence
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
        samples = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6  # barycentric
        for index in np.unique(basis):
            own = self.face_basis == index
            faces = self.faces[own] if own.any() else self.faces
            nearest = cKDTree((samples @ self.positions[faces]).reshape(-1, 3), balanced_tree=False)
            uv[basis == index] = (samples @ self.uv[faces]).reshape(-1, 2)[nearest.query(points[basis == index])[1]]
        return uv


@torch.no_grad()
def build_asset(
    model: Model,
    scan: ScanMesh,
    views: PackedViews,
    texture_size: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Asset:
    mesh, face_basis, gbuffers, textured = scan.mesh, scan.face_basis, views.gbuffers, model.textured()
    useful_size = np.sqrt(mesh.areas.sum() / TEXTURE.atlas_fill) / (TEXTURE.finest_texel * gbuffers.pixel)
    atlas, texels = unwrap(mesh, face_basis, min(texture_size, max(int(useful_size), TEXTURE.smallest_size)))
    progress(0.1)

    smooth, basis = texels.blend(mesh.normals, mesh.faces), face_basis[texels.face]
    points, normal, color = _texel_guesses(mesh, texels, unit_vectors(smooth), gbuffers, len(scan.bases))
    color = (color * scan.gain[basis]).clip(0, 1)
    if views.calibrated[0].exact_mask:
        normal, color = views.refit(scan.bases, points, normal, color, basis)
    else:  # A photograph's calibration is never exact, so its shading tells relief better than it tells shape.
        normal, color = views.refit(scan.bases, points, unit_vectors(smooth), color, basis, TEXTURE.photo_firmness)
        normal = unit_vectors(normal - _broad_part(mesh, texels, normal - unit_vectors(smooth)))
    progress(0.9)

    materials = scan.bases.principled_values().cpu().numpy().clip(0.0, 1.0)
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
        confidence=Confidence(scan.confidence.seeing[atlas.source], scan.confidence.agreeing[atlas.source]),
        faces=atlas.faces,
        face_basis=face_basis,
        face_object=rank[piece],
        materials=materials,
        specular=scan.bases.highlights().cpu().numpy(),
        textured=textured,
        detail_map=detail,
        normal_map=bumps,
    )


def _texel_guesses(
    mesh: Mesh, texels: Texels, normals: np.ndarray, gbuffers: GBuffers, bases: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Point, normal and colour [T, 3] of each texel. Unseen ones get the colours around them."""
    at_vertices = consensus_at(gbuffers, mesh.vertices, mesh.normals, bases)
    around = texels.blend(mesh.filled(at_vertices.color, at_vertices.certainty > 0.5), mesh.faces)
    points = texels.blend(mesh.vertices, mesh.faces)
    agreed = consensus_at(gbuffers, points, normals, bases)
    return points, agreed.mend_normals(normals), around + agreed.certainty[:, None] * (agreed.color - around)


def _broad_part(mesh: Mesh, texels: Texels, values: np.ndarray) -> np.ndarray:
    """`values` [T, 3] blurred along the surface."""
    sums = sum_by(texels.face, np.column_stack([values, np.ones(len(values))]), len(mesh.faces))
    sums = mesh.smoothed(sum_by(mesh.faces.ravel(), sums.repeat(3, 0), len(mesh.vertices)), TEXTURE.relief_rounds)
    return texels.blend(sums[:, :3] / sums[:, 3:].clip(1e-9), mesh.faces)

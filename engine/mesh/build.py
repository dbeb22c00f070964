"""The mesh stage: from a fitted model and its views to a `ScanMesh`, and that value's file in the result folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from ..capture.views import Ground
from ..formats.arrays import Layout, array_bytes, check_layout, reading_arrays
from ..geometry.triangles import Mesh
from ..jit.threads import meanwhile
from ..materials.refit import PackedViews
from ..model.gbuffers import consensus_at
from ..model.model import Model
from ..stereo.pictures import Pictures
from .anchors import find_anchors, without_dents
from .borders import simplify_and_cut, tidy_shares
from .color_edges import on_color_edges
from .confidence import Confidence, measure_confidence, vertex_areas
from .contours import find_contours
from .ground import above, flattened, floor_under
from .intersections import untangled
from .ironing import ironed_normals
from .options import MESH
from .outline import find_outlines
from .refine import refine, relaxed
from .tsdf import fuse

MESH_VERSION = 1
_MESH: Layout = {"vertices": ("f8", "V", 3), "faces": ("i8", "F", 3), "face_basis": ("i8", "F")}
_CONFIDENCE: Layout = {"seeing": ("i4", "V"), "agreeing": ("i4", "V")}


@dataclass(frozen=True, eq=False)
class ScanMesh:
    """Closed meshes in the working frame, cut along the borders between materials."""

    mesh: Mesh
    face_basis: np.ndarray  # [F]
    confidence: Confidence

    def without_floaters(self) -> "ScanMesh":
        """Small pieces that the photos hardly confirm: bits of background that lie beyond most frames."""
        piece, areas = self.mesh.vertex_pieces(), vertex_areas(self.mesh)
        area, confirmed = (np.bincount(piece, x) for x in (areas, areas * (self.confidence.agreeing > 0)))
        kept = ((area >= MESH.floater_size * area.max()) | (confirmed > MESH.floater_confirmed * area))[piece]
        face_kept = kept[self.mesh.faces[:, 0]]
        confidence = Confidence(self.confidence.seeing[kept], self.confidence.agreeing[kept])
        return ScanMesh(self.mesh.part(face_kept), self.face_basis[face_kept], confidence)


@torch.no_grad()
def build_mesh(
    model: Model,
    views: PackedViews,
    faces: int,
    ground: Ground | None = None,
    keep_ground: bool = False,
    progress: Callable[[float], None] = lambda share: None,
    read_pictures: Callable[[], Pictures] | None = None,
) -> ScanMesh:
    """`read_pictures` gives finer photos to refine the mesh against.

    Raises `tsdf.NoSurface` if the surfels enclose nothing.
    """
    floor = floor_under(ground, keep_ground)
    gbuffers, voxels = views.gbuffers, min(max(MESH.voxels_per_face * faces, MESH.fewest_voxels), MESH.most_voxels)
    # Fusion has long stretches on one thread.
    with meanwhile(lambda: (mesh := fuse(model.shapes, gbuffers, floor, voxels), relaxed(mesh))) as surface:
        pictures = read_pictures() if read_pictures else None
        fused, dense = surface()
    progress(0.3)

    # First to the surfels' normals; then, once the points lie where the photos agree, to the photos' own.
    outlines = find_outlines(views.calibrated)
    consensus = consensus_at(gbuffers, dense.vertices, dense.normals, len(model.bases))
    seen = consensus.certainty > 0.5
    shares = tidy_shares(dense, consensus.shares, seen)
    pixel, certainty, anchors = gbuffers.pixel, consensus.certainty, None
    if pictures:
        dense, ironed = without_dents(dense, relaxed(dense, MESH.dent_rounds), pictures, pixel)
        anchors, certainty = find_anchors(dense, pictures, pixel), certainty * (1 - ironed)

    def refined(normals: np.ndarray, latest: Mesh) -> Mesh:
        contours = None
        if pictures and pixel > MESH.contour_zoom * pictures.pixel and not views.calibrated[0].exact_mask:
            contours = find_contours(latest, pictures, pixel)
        return refine(dense, normals, certainty, outlines, anchors, pixel, contours)

    to_surfels = refined(consensus.normal, dense)
    progress(0.6)
    guess = consensus.mend_normals(to_surfels.normals)
    normal, color = views.refit(model.bases, to_surfels.vertices, guess, consensus.color, shares.argmax(1))
    if not views.flash_lit:
        normal = ironed_normals(to_surfels, normal, anchors.firmness(pixel) if anchors else np.zeros(len(normal)))
    dense = refined(normal, to_surfels)
    pictures = None  # Simplifying needs the memory.

    def colors_as(vertex: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return views.refit(model.bases, dense.vertices[vertex], normal[vertex], color[vertex], basis)[1]

    shares = on_color_edges(dense, shares, seen, model.textured(), colors_as)
    progress(0.9)

    if ground and keep_ground:
        dense = flattened(dense, ground, gbuffers.pixel)
    dense, basis = untangled(above(dense, floor), above(fused, floor).vertices), shares.argmax(1)
    mesh, face_basis = simplify_and_cut(dense, shares, faces, floor)
    confidence = measure_confidence(mesh, dense, basis, color, model.bases, views, anchors)
    progress(1.0)
    return ScanMesh(mesh, face_basis, confidence).without_floaters()


def mesh_bytes(scan: ScanMesh) -> bytes:
    arrays = {
        "vertices": scan.mesh.vertices,
        "faces": scan.mesh.faces,
        "face_basis": scan.face_basis,
        **{name: getattr(scan.confidence, name) for name in _CONFIDENCE},
    }
    return array_bytes(arrays, MESH_VERSION)


def read_mesh(path: Path, model: Model) -> ScanMesh:
    """`model` is the one that it was made of."""
    cure = "Use --redo mesh to make it again."
    with reading_arrays(path, MESH_VERSION, cure) as arrays:
        check_layout(arrays, {**_MESH, **_CONFIDENCE})
        mesh, face_basis = Mesh(arrays["vertices"], arrays["faces"]), arrays["face_basis"]
        for index, count in ((mesh.faces, len(mesh.vertices)), (face_basis, len(model.bases))):
            if not 0 <= index.min() <= index.max() < count:
                raise ValueError("an index is out of range")
        confidence = Confidence(**{name: arrays[name] for name in _CONFIDENCE})
        if confidence.agreeing.min() < 0 or (confidence.agreeing > confidence.seeing).any():
            raise ValueError("a count of photos is out of range")
        if np.abs(mesh.vertices).max() > 1e3 or mesh.areas.sum() < 1e-9:  # The subject's radius is 1.
            raise ValueError("it is not of the subject's size")
    return ScanMesh(mesh, face_basis, confidence)

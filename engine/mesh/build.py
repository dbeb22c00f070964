"""The mesh stage: from a fitted model and its views to a `ScanMesh`, and that value's file in the result folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from ..capture.views import Ground
from ..formats.arrays import Layout, array_bytes, check_layout, reading_arrays
from ..formats.errors import InputError
from ..geometry.triangles import Mesh
from ..materials.polish import polish
from ..materials.refit import PackedViews
from ..model.fitted import BASES
from ..model.gbuffers import consensus_at
from ..model.model import Bases, Model
from ..stereo.pictures import Pictures
from .anchors import find_anchors
from .borders import simplify_and_cut, tidy_shares
from .confidence import Confidence, measure_confidence
from .ground import above, flattened, floor_under
from .intersections import untangled
from .options import MESH
from .outline import find_outlines
from .refine import refine, relaxed
from .tsdf import fuse

MESH_VERSION = 1
_BASES: Layout = {**BASES, "specular": ("f4", "K")}
_MESH: Layout = {"vertices": ("f8", "V", 3), "faces": ("i8", "F", 3), "face_basis": ("i8", "F"), "gain": ("f4", "K", 3)}
_CONFIDENCE: Layout = {"seeing": ("i4", "V"), "agreeing": ("i4", "V")}


@dataclass(frozen=True, eq=False)
class ScanMesh:
    """Closed meshes in the working frame, cut along the borders between materials."""

    mesh: Mesh
    face_basis: np.ndarray  # [F]
    bases: Bases  # the model's, corrected on the mesh's more exact normals
    gain: np.ndarray  # [K, 3] what that correction multiplied the colours by
    confidence: Confidence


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
    fused = fuse(model.shapes, gbuffers, floor, voxels)
    dense = relaxed(fused)
    progress(0.3)

    # First to the surfels' normals; then, once the points lie where the photos agree, to the photos' own.
    outlines = find_outlines(views.calibrated)
    consensus = consensus_at(gbuffers, dense.vertices, dense.normals, len(model.bases))
    seen = consensus.certainty > 0.5
    shares = tidy_shares(dense, consensus.shares, seen)
    anchors = find_anchors(dense, read_pictures(), gbuffers.pixel) if read_pictures else None
    to_surfels = refine(dense, consensus.normal, consensus.certainty, outlines, anchors, gbuffers.pixel)
    progress(0.6)
    guess = consensus.mend_normals(to_surfels.normals)
    normal, color = views.refit(model.bases, to_surfels.vertices, guess, consensus.color, shares.argmax(1))
    dense = refine(dense, normal, consensus.certainty, outlines, anchors, gbuffers.pixel)
    bases, gain = polish(model.bases, views, dense, color, shares, seen, real=not views.calibrated[0].exact_mask)
    progress(0.9)

    if ground and keep_ground:
        dense = flattened(dense, ground, gbuffers.pixel)
    dense, basis = untangled(above(dense, floor), above(fused, floor).vertices), shares.argmax(1)
    mesh, face_basis = simplify_and_cut(dense, shares, faces, floor)
    confidence = measure_confidence(mesh, dense, basis, (color * gain[basis]).clip(0, 1), bases, views, anchors)
    progress(1.0)
    return ScanMesh(mesh, face_basis, bases, gain, confidence)


def mesh_bytes(scan: ScanMesh) -> bytes:
    arrays = {
        "vertices": scan.mesh.vertices,
        "faces": scan.mesh.faces,
        "face_basis": scan.face_basis,
        "gain": scan.gain,
        **{name: getattr(scan.confidence, name) for name in _CONFIDENCE},
    }
    return array_bytes(arrays | {name: getattr(scan.bases, name).cpu().numpy() for name in _BASES}, MESH_VERSION)


def read_mesh(path: Path, model: Model) -> ScanMesh:
    """`model` is the one that it was made of."""
    cure = "Use --redo mesh to make it again."
    with reading_arrays(path, MESH_VERSION, cure) as arrays:
        if arrays.keys().isdisjoint(_CONFIDENCE):
            raise InputError(path, "is of an earlier Flash Scan, which did not store the vertices' confidence", cure)
        check_layout(arrays, {**_MESH, **_BASES, **_CONFIDENCE}, K=len(model.bases))
        mesh, face_basis = Mesh(arrays["vertices"], arrays["faces"]), arrays["face_basis"]
        for index, count in ((mesh.faces, len(mesh.vertices)), (face_basis, len(model.bases))):
            if not 0 <= index.min() <= index.max() < count:
                raise ValueError("an index is out of range")
        confidence = Confidence(**{name: arrays[name] for name in _CONFIDENCE})
        if confidence.agreeing.min() < 0 or (confidence.agreeing > confidence.seeing).any():
            raise ValueError("a count of photos is out of range")
        if np.abs(mesh.vertices).max() > 1e3 or mesh.areas.sum() < 1e-9:  # The subject's radius is 1.
            raise ValueError("it is not of the subject's size")
    color, roughness, metallic, specular = (model.weights.new_tensor(arrays[name]) for name in _BASES)
    bases = Bases(color, roughness, metallic, model.bases.brdf, specular)
    return ScanMesh(mesh, face_basis, bases, arrays["gain"], confidence)

"""Where the shape is a guess: how many photos see each vertex, and how many agree with it."""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np
import torch
from scipy.spatial import cKDTree

from ..geometry.triangles import Mesh, dot
from ..geometry.zbuffer import facing_seen
from ..jit.threads import in_threads
from ..materials.options import MATERIALS
from ..materials.refit import PackedViews, head_on
from ..model.model import Bases
from .anchors import Anchors
from .options import MESH

_CHUNK, _CHUNK_BYTES = 250_000, 50e6  # vertices times photos, and about the memory that they take


class Verdict(IntEnum):
    CONFIRMED = 0
    UNEXPLAINED = 1  # enough photos see it, but they do not look as this shape would
    UNSEEN = 2  # by enough photos to tell


@dataclass(frozen=True, eq=False)
class Confidence:
    seeing: np.ndarray  # [V] int32 photos
    agreeing: np.ndarray  # [V] int32 photos among those; 0 where so few agree that it may be chance

    @property
    def verdicts(self) -> np.ndarray:
        """[V] each a `Verdict`."""
        guess = np.where(self.seeing >= MESH.fewest_photos, Verdict.UNEXPLAINED, Verdict.UNSEEN)
        return np.where(self.agreeing > 0, Verdict.CONFIRMED, guess)

    def shares(self, mesh: Mesh) -> dict[str, float]:
        """Of the area, by the verdict's name."""
        areas = np.bincount(self.verdicts, vertex_areas(mesh), len(Verdict))
        return {verdict.name.lower(): float(areas[verdict] / areas.sum()) for verdict in Verdict}


def measure_confidence(
    mesh: Mesh,
    dense: Mesh,
    basis: np.ndarray,
    color: np.ndarray,
    bases: Bases,
    views: PackedViews,
    anchors: Anchors | None,
) -> Confidence:
    """For the vertices of `mesh`, a simplified `dense`. `basis` [D], `color` [D, 3] and `anchors` are those of `dense`.

    The photos are compared on `dense`, so that a small face budget does not count as a wrong shape.
    """
    cameras = [view.camera for view in views.calibrated]
    seeing = sum(in_threads(lambda camera: facing_seen(mesh, camera) > MESH.judged_facing, cameras))
    nearest = cKDTree(dense.vertices, balanced_tree=False).query(mesh.vertices)[1]
    parts = np.array_split(nearest, len(nearest) * len(cameras) // _CHUNK + 1)
    columns = ([values[part] for part in parts] for values in (dense.vertices, dense.normals, basis, color))
    counts = in_threads(partial(_explained, views, bases), *columns, bytes_each=_CHUNK_BYTES)
    compared, agreeing = np.concatenate(list(counts), 1)
    # Judged with its neighbours, since one vertex may lie on an edge or in fine print.
    agreeing *= mesh.smoothed(agreeing - MESH.agreeing_share * compared, MESH.pooling_rounds) >= 0
    if anchors:
        off = np.abs(dot(anchors.points - dense.vertices, dense.normals))
        matching = anchors.agreeing * (off < MESH.followed_anchor * views.gbuffers.pixel)
        agreeing = np.maximum(agreeing, matching[nearest])
    agreeing = (agreeing * (agreeing >= MESH.fewest_photos)).astype(np.int32)
    return Confidence(np.maximum(seeing, agreeing).astype(np.int32), agreeing)


def vertex_areas(mesh: Mesh) -> np.ndarray:
    """[V] a third of the faces around each."""
    return np.bincount(mesh.faces.ravel(), mesh.areas.repeat(3) / 3, len(mesh.vertices))


def _explained(
    views: PackedViews, bases: Bases, points: np.ndarray, normals: np.ndarray, basis: np.ndarray, color: np.ndarray
) -> np.ndarray:
    """[2, N] the photos that could be compared with the model at each point, and those that are as bright as it."""
    seen = views.observe(points, normals)
    finishes = torch.stack([bases.roughness, bases.metallic]).cpu()
    roughness, metallic = finishes[:, basis[seen.point]]
    colors, angle = torch.from_numpy(color[seen.point]).float(), np.arccos(seen.cosine.clip(0, 1))

    def modelled(tilt: float) -> np.ndarray:
        """[M] brightness in the photos' own encoding, if the normal were `tilt` degrees further from the flash."""
        cosine = torch.from_numpy(np.cos((angle + np.radians(tilt)).clip(0, 1.5))).float()
        reflected = head_on(colors, roughness, metallic, cosine, bases.brdf).numpy()
        values = np.sqrt((reflected * seen.light[:, None] if views.flash_lit else colors.numpy()) + MATERIALS.dark)
        return np.where(seen.clipped, np.minimum(values, seen.value), values).mean(1)

    # On the flank of a highlight, a normal that is hardly off changes the brightness by far more than the tolerance.
    ends, photo = (modelled(-MESH.normal_tolerance), modelled(MESH.normal_tolerance)), seen.value.mean(1)
    middle, leeway = (ends[0] + ends[1]) / 2, np.abs(ends[0] - ends[1]) / 2
    # Any one brightness may be paint. Only its change from photo to photo tells of the shape.
    counts, ratios = np.bincount(seen.point, minlength=len(points)), photo / middle
    median = ratios[np.lexsort((ratios, seen.point))][(np.cumsum(counts) - (counts + 1) // 2)[seen.point]]
    close = (
        np.abs(median * middle - photo) < median * leeway + MESH.brightness_tolerance * photo + MESH.brightness_noise
    )
    return np.stack([counts, np.bincount(seen.point, close, len(points))])

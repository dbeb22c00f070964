"""Lay a surface flat at its true size: a conformal map (LSCM), then made as rigid as possible (ARAP).

Points of the plane are complex. On each face the map is z ↦ a z + b z̄, which stretches by |a| + |b| and |a| - |b|.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...geometry.triangles import groups
from ...jit.kernels import inline, serial_kernel
from .options import UV
from .surface import Surface, following
from .untangle import untangled


@dataclass(frozen=True, eq=False)
class Chart:
    """Faces in the plane, all anticlockwise and none over another."""

    faces: np.ndarray  # [F] the mesh's, ascending
    corners: np.ndarray  # [F, 3] into points
    points: np.ndarray  # [N] complex, in spans
    rotations: np.ndarray  # [F] complex, each face's a
    border: np.ndarray  # [B] half-edges of these faces
    area: float
    strain: float  # the integral of the squared logarithm of the stretch

    @cached_property
    def outline(self) -> np.ndarray:
        """[B, 2] complex, the ends of the border's edges."""
        return self.points[self.corners.ravel()[np.stack([self.border, following(self.border)], 1)]]


def planar(points: np.ndarray) -> np.ndarray:
    """Complex points as OpenCV takes them."""
    return np.stack([points.real, points.imag], -1).astype(np.float32)


def hull_of(points: np.ndarray) -> tuple[float, float]:
    """The area of the convex hull of complex `points`, and the length of the smallest rectangle around it."""
    hull = cv2.convexHull(planar(points))
    return cv2.contourArea(hull), max(cv2.minAreaRect(hull)[1])


def flattened(surface: Surface, most_strain: float, rotations: np.ndarray | None = None) -> Chart | None:
    """The chart of a connected surface, unless it would be strained more, fold or overlap. One face always has one.

    A guess at the faces' `rotations` [F] saves the conformal map.
    """
    corners, border = np.full(surface.twins.shape, -1), np.flatnonzero(surface.twins.ravel() < 0)
    count, shapes, areas = _number_fans(surface.twins.ravel(), corners.ravel()), _shapes(surface), surface.areas
    if len(corners) == 1:
        return Chart(surface.faces, corners, shapes[0], np.ones(1, complex), border, areas[0], 0.0)
    ends = corners.ravel()[np.stack([border, following(border)], 1)]
    loop = np.unique(groups(ends, count)[ends[:, 0]], return_inverse=True)[1]
    euler = count - (corners.size + len(border)) // 2 + len(corners)
    if not len(border) or euler + loop.max() + 1 != 2:  # closed, or with a handle
        return None

    slopes = (shapes[:, [2, 0, 1]] - shapes[:, [1, 2, 0]]) * (0.25j / areas[:, None])
    to_b = sparse.csr_matrix((slopes.ravel(), corners.ravel(), 3 * np.arange(len(areas) + 1)), (len(areas), count))
    to_a, gather = to_b.conj(), to_b.T.copy()
    gather.data *= areas.repeat(3)
    energy = gather @ to_a  # ∫ |a|² is z̄ · energy z, and ∫ |b|² the same with its conjugate
    try:
        if rotations is None:
            rotations = to_a @ _conformal(energy.conj(), _far_apart(surface, corners, border))
        points = _rigid(to_a, gather, energy, rotations)
    except RuntimeError:  # SuperLU's word for a singular matrix
        return None
    points *= np.sqrt(areas.sum() / max(areas @ np.prod(_stretches(to_a, to_b, points), 0), 1e-30))  # ARAP shrinks
    if not _strain(areas, _stretches(to_a, to_b, points)) <= most_strain:
        return None

    points = untangled(to_b, corners, points - points.mean())
    stretches = _stretches(to_a, to_b, points)
    if not 1 / UV.worst_stretch < stretches.min() <= stretches.max() < UV.worst_stretch:
        return None
    chart = Chart(surface.faces, corners, points, to_a @ points, border, areas.sum(), _strain(areas, stretches))
    return chart if _is_simple(chart.outline, ends, loop) else None


def _stretches(to_a: sparse.csr_matrix, to_b: sparse.csr_matrix, points: np.ndarray) -> np.ndarray:
    """[2, F] along each face's two axes. The second is negative if it is turned over."""
    a, b = np.abs(to_a @ points), np.abs(to_b @ points)
    return np.stack([a + b, a - b])


def _strain(areas: np.ndarray, stretches: np.ndarray) -> float:
    return float((np.log(stretches.clip(1 / UV.worst_stretch)) ** 2 @ areas).mean())


@serial_kernel
def _number_fans(twins: np.ndarray, corners: np.ndarray) -> int:
    """Give the `corners` [3 F] a vertex for each fan of faces, so that a border which touches itself comes apart."""
    count = 0
    for open_only in (True, False):
        for first in range(len(twins)):
            if corners[first] < 0 and (twins[first] < 0 or not open_only):
                half = first
                while half >= 0 and corners[half] < 0:
                    corners[half] = count
                    half = twins[half + 2 if half % 3 == 0 else half - 1]
                count += 1
    return count


def _shapes(surface: Surface) -> np.ndarray:
    """[F, 3] complex, each face by itself."""
    base, far, near = surface.lengths.T
    apex = (base**2 + (near - far) * (near + far) + 4j * surface.areas) / (2 * base)
    return np.stack([np.zeros_like(apex), base, apex], 1)


def _far_apart(surface: Surface, corners: np.ndarray, border: np.ndarray) -> np.ndarray:
    """[2] different vertices of the border."""
    places, vertices = surface.features[border // 3, :3], corners.ravel()[border]
    first = np.linalg.norm(places - places[0], axis=1).argmax()
    distances = np.linalg.norm(places - places[first], axis=1)
    distances[first] = -1
    return vertices[[first, distances.argmax()]]


def _factorised(matrix: sparse.csc_matrix) -> SuperLU:
    """Of a positive definite matrix, which needs no pivoting."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=2, options=options)


def _conformal(energy: sparse.csc_matrix, pins: np.ndarray) -> np.ndarray:
    """[N] the points of the least `energy` that have the `pins` at 0 and 1."""
    points, free = np.zeros(energy.shape[0], complex), np.ones(energy.shape[0], bool)
    points[pins[1]], free[pins] = 1, False
    points[free] = _factorised(energy[:, free][free]).solve(-(energy @ points)[free])
    return points


def _rigid(to_a: sparse.csr_matrix, gather: sparse.csc_matrix, energy: sparse.csc_matrix, a: np.ndarray) -> np.ndarray:
    """[N] points that lower ∫ |b|² + |a - a / |a||², starting from the directions of `a` [F]."""
    laplacian = _factorised(2 * energy[1:, 1:].real)
    points = np.zeros(energy.shape[0], complex)
    for _ in range(UV.rigid_rounds):
        pull = (gather @ (a / np.abs(a).clip(1e-300)))[1:]
        points.real[1:], points.imag[1:] = laplacian.solve(np.stack([pull.real, pull.imag], 1)).T
        a = to_a @ points
    return points


def _is_simple(outline: np.ndarray, ends: np.ndarray, loop: np.ndarray) -> bool:
    """Whether the border winds at most once around any point; as many anticlockwise faces cover that point."""
    if (np.bincount(loop, (outline[:, 0].conj() * outline[:, 1]).imag) > 0).sum() != 1:
        return False
    order = np.argsort(outline.real.min(1))
    return not _crosses(outline[order], ends[order])


@inline
def _straddles(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Whether the line through `a` and `b` meets the segment from `c` to `d`."""
    along = (b - a).conjugate()
    return (along * (c - a)).imag * (along * (d - a)).imag <= 0


@serial_kernel
def _crosses(outline: np.ndarray, ends: np.ndarray) -> bool:
    """Whether two edges [B, 2], sorted by their left ends, meet without sharing a vertex."""
    for i in range(len(outline)):
        a, b = outline[i, 0], outline[i, 1]
        for j in range(i + 1, len(outline)):
            c, d = outline[j, 0], outline[j, 1]
            if min(c.real, d.real) > max(a.real, b.real):
                break
            if min(c.imag, d.imag) > max(a.imag, b.imag) or max(c.imag, d.imag) < min(a.imag, b.imag):
                continue
            neighbours = ends[i, 0] == ends[j, 1] or ends[i, 1] == ends[j, 0]
            if not neighbours and _straddles(a, b, c, d) and _straddles(c, d, a, b):
                return True
    return False

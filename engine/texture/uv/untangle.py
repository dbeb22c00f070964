"""Move single vertices until no face is crushed or turned over, by the energy of Garanzha and others.

A face's is (|J|² + det² + 1) / χ(det), where χ is a positive stand-in for the determinant that nears it sweep by sweep.
Small faces count as much as large ones. Points are complex, and a and b are as in `flatten.py`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...jit.kernels import inline, serial_kernel, worker
from .options import UV

_HALVINGS = 8  # of a step that does not lower the energy


class _Map(NamedTuple):
    starts: np.ndarray  # [N + 1] where each vertex begins in the next two
    faces: np.ndarray  # [3 F] around the vertices
    slopes: np.ndarray  # [3 F] complex, the change of the face's b with the vertex
    a: np.ndarray  # [F] complex
    b: np.ndarray  # [F] complex


def untangled(to_b: sparse.csr_matrix, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`points` [N], moved around the faces [F, 3] that are far from their size. Some may stay so."""
    by_vertex, points = to_b.tocsc(), points.copy()
    state = _Map(by_vertex.indptr, by_vertex.indices, by_vertex.data, to_b.conj() @ points, to_b @ points)
    loose = np.zeros(len(points), bool)
    for softness in UV.softness:
        a, b = np.abs(state.a), np.abs(state.b)
        bad = (a - b < 1 / UV.eased_stretch) | (a + b > UV.eased_stretch)
        if not bad.any():
            break
        loose[corners[bad]] = True
        loose[corners[loose[corners].any(1)]] = True
        _sweep(state, points, np.flatnonzero(loose), softness, UV.sweeps)
    return points


@serial_kernel
def _sweep(state: _Map, points: np.ndarray, vertices: np.ndarray, softness: float, sweeps: int) -> None:
    for _ in range(sweeps):
        for vertex in vertices:
            step, energy = _newton_step(state, vertex, softness)
            for _ in range(_HALVINGS):
                if _energy(state, vertex, step, softness) <= energy:
                    points[vertex] += step
                    for k in range(state.starts[vertex], state.starts[vertex + 1]):
                        state.a[state.faces[k]] += step * state.slopes[k].conjugate()
                        state.b[state.faces[k]] += step * state.slopes[k]
                    break
                step *= 0.5


@inline
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _terms(a: complex, b: complex, softness: float) -> tuple[float, float, float, float]:
    """The energy's numerator, the determinant, χ and its derivative."""
    det = _square(a) - _square(b)
    root = np.sqrt(det * det + softness * softness)
    chi = (det + root) / 2 if det > 0 else softness * softness / (2 * (root - det))
    return 2 * (_square(a) + _square(b)) + det * det + 1, det, chi, chi / root


@worker
def _energy(state: _Map, vertex: int, step: complex, softness: float) -> float:
    total = 0.0
    for k in range(state.starts[vertex], state.starts[vertex + 1]):
        face, slope = state.faces[k], state.slopes[k]
        top, _, chi, _ = _terms(state.a[face] + step * slope.conjugate(), state.b[face] + step * slope, softness)
        total += top / chi
    return total


@worker
def _newton_step(state: _Map, vertex: int, softness: float) -> tuple[complex, float]:
    """And the energy before it. With χ taken as linear the Hessian, z ↦ even z + odd z̄, is positive definite."""
    energy, gradient, even, odd = 0.0, 0j, 0.0, 0j
    for k in range(state.starts[vertex], state.starts[vertex + 1]):
        a, b, slope = state.a[state.faces[k]], state.b[state.faces[k]], state.slopes[k]
        top, det, chi, rise = _terms(a, b, softness)
        of_det = 2 * (a * slope - b * slope.conjugate())
        of_top = 4 * (a * slope + b * slope.conjugate()) + 2 * det * of_det
        of_chi, inverse = rise / chi * of_det, 1 / chi
        energy += top * inverse
        gradient += (of_top - top * of_chi) * inverse
        mixed = top * of_chi - of_top
        even += (8 * _square(slope) + _square(of_det) + (mixed * of_chi.conjugate()).real) * inverse
        odd += (of_det * of_det + mixed * of_chi) * inverse
    return (odd * gradient.conjugate() - even * gradient) * (1 / max(even * even - _square(odd), 1e-30)), energy

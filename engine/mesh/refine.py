"""Move the fused surface until it has the normals that the views show and the silhouettes that the masks show."""

from itertools import repeat

import numpy as np
from scipy import sparse

from ..geometry.triangles import Mesh, dot, unit_vectors
from ..jit.threads import in_threads
from .anchors import Anchors, sunk_depths
from .contours import Contours
from .options import MESH
from .outline import Outline, Rim, find_rims
from .springs import Springs


def relaxed(mesh: Mesh, rounds: int = 3) -> Mesh:
    """Even out the slivers and steps of marching cubes without shrinking the shape."""
    once = mesh.smoothed(mesh.vertices, rounds)
    normals = mesh.moved(once).normals
    lost = mesh.smoothed(dot(mesh.vertices - once, normals), rounds)
    return mesh.moved(once + normals * lost[:, None])


def refine(
    mesh: Mesh,
    normals: np.ndarray,
    certainty: np.ndarray,
    outlines: list[Outline],
    anchors: Anchors | None,
    pixel: float,
    contours: Contours | None = None,
) -> Mesh:
    """Slide each vertex along its normal. `normals` [V, 3] are the wanted ones, believed as far as `certainty` [V]."""
    count = len(mesh.vertices)
    slide = unit_vectors(mesh.smoothed(mesh.normals, 2))
    # An unseen part is asked for a blur of its own normals, which irons it.
    belief = (certainty * np.clip(dot(normals, slide) * 4 - 1, 0, 1))[:, None]
    wanted = unit_vectors(belief * normals + (1 - belief) * unit_vectors(mesh.smoothed(slide, MESH.ironing_rounds)))

    a, b = mesh.edges.T
    across = unit_vectors(wanted[a] + wanted[b])
    entries = np.stack([dot(across, slide[a]), -dot(across, slide[b])], 1)
    slopes = sparse.csr_matrix((entries.ravel(), mesh.edges.ravel(), np.arange(len(a) + 1) * 2), (len(a), count))
    springs = Springs((slopes.T @ slopes).tocsr())
    load = slopes.T @ dot(across, mesh.vertices[b] - mesh.vertices[a])

    def solve(weight: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        return springs.solve(weight, load + target, start)

    stay, held, holding = np.full(count, MESH.stay_weight), np.zeros(count), np.zeros(count)
    shift = solve(stay, np.zeros(count), np.zeros(count))
    if anchors:
        place = dot(anchors.points - mesh.vertices, slide)
        firmness = anchors.firmness(pixel)
        if contours:
            firmness *= (1 - contours.rim) ** 2  # Flat patches lie too deep there.
            above = dot(contours.points - anchors.points, slide) / pixel
            place += pixel * sunk_depths(mesh, above, firmness * contours.certainty)
        for reach in MESH.anchor_reaches:  # An anchor that its neighbours do not follow is a false match.
            holding = firmness / (1 + ((place - shift) / (reach * pixel)) ** 2)
            shift = solve(stay + holding, held := holding * place, shift)
    swell = 0.0
    if contours:
        beside_pattern = 1 + holding / MESH.surer_pattern
        firmness = contours.certainty * (MESH.contour_weight / beside_pattern + MESH.rim_weight * contours.rim**2)
        holding, held = holding + firmness, held + firmness * dot(contours.points - mesh.vertices, slide)
        shift = solve(stay + holding, held, shift)
    rims = find_rims(mesh.vertices + slide * shift[:, None], slide, outlines)
    for _ in range(MESH.outline_rounds if rims else 0):
        current = mesh.vertices + slide * shift[:, None]
        found = list(in_threads(Rim.gaps, rims, repeat(current)))
        vertex, gap = (np.concatenate(column) for column in zip(*found, strict=True))
        exact = np.repeat([outline.exact for outline in outlines], [len(vertices) for vertices, _ in found])
        if exact.any():
            # Surfels draw wider than they lie. What the silhouettes lack, the hollows lack too.
            swell = float(np.median((shift[vertex] + gap)[exact]))
        weight = np.where(exact, MESH.exact_outline_weight, MESH.rough_outline_weight) / (1 + (gap / pixel) ** 2)
        target = np.bincount(vertex, weight * (shift[vertex] + gap), count)
        shift = solve(stay + holding + np.bincount(vertex, weight, count), stay * swell + held + target, shift)
    return unfolded(mesh.moved(mesh.vertices + slide * shift[:, None]))


def unfolded(mesh: Mesh, rounds: int = 3) -> Mesh:
    """Smooth only around faces that have turned over, which would render as black specks."""
    for _ in range(rounds):
        folded = dot(mesh.area_vectors, mesh.normals[mesh.faces].sum(1)) < MESH.folded * mesh.areas
        if not folded.any():
            break
        loose = np.zeros((len(mesh.vertices), 1), bool)
        loose[mesh.faces[folded]] = True
        vertices = mesh.vertices
        for _ in range(2):
            vertices = np.where(loose, mesh.smoothed(vertices, 1), vertices)
        mesh = mesh.moved(vertices)
    return mesh

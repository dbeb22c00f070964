"""Collapse edges by Garland and Heckbert's quadric error, but none that would pinch the surface or make it intersect.

A half-edge 3 f + k runs from corner k of face f to the next, and its twin runs back along the neighbouring face.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.layout import Plane
from ..geometry.triangles import Mesh
from ..jit.kernels import inline, serial_kernel, worker
from .intersections import (
    FaceTree,
    bound_face,
    face_tree,
    faces_near,
    intersect,
    make_room,
    morton_order,
    overlap,
    widen,
)
from .options import MESH
from .vectors import Vector, cross, inner, minus, normal_of, row

_MOST_AROUND = 64  # faces around an edge that may collapse
_MOST_NEAR = 4096  # faces in their box


class _Surface(NamedTuple):
    vertices: np.ndarray  # [V, 3]
    quadrics: np.ndarray  # [V, 10] xx, xy, xz, yy, yz, zz, x, y, z, 1
    floor: np.ndarray  # [4] normal and height of the plane that no vertex may sink under
    faces: np.ndarray  # [F, 3]
    twins: np.ndarray  # [3 F]
    alive: np.ndarray  # [F] bool


class _Scratch(NamedTuple):
    fan: np.ndarray  # the half-edges that leave an edge's ends, in the faces that outlast it
    near: np.ndarray  # faces
    box: np.ndarray  # [1, 6]
    merged: np.ndarray  # [V] bool, in this sweep; the costs of its edges are out of date


def simplified(mesh: Mesh, target: int, floor: Plane | None = None) -> Mesh:
    """A closed manifold with `target` faces, or as few as its topology and its thin parts allow."""
    if len(mesh.faces) <= target:
        return mesh
    if (np.bincount(mesh.face_edges.ravel()) != 2).any():
        raise ValueError("only a closed manifold can be simplified")
    pairs = np.argsort(mesh.face_edges.ravel(), kind="stable").reshape(-1, 2)
    twins = np.empty(pairs.size, np.int64)
    twins[pairs] = pairs[:, ::-1]
    plane = np.r_[floor.normal, floor.height] if floor else np.zeros(4)
    surface = _Surface(mesh.vertices.copy(), np.zeros((len(mesh.vertices), 10)), plane, mesh.faces, twins, np.empty(0))
    order, codes = morton_order(mesh)
    surface = _with_faces(surface, order)
    _sum_quadrics(surface, MESH.evenness)

    boldness = 1
    while (wanted := (len(codes) - target + 1) // 2) > 0:
        edges = np.flatnonzero(surface.twins > np.arange(len(surface.twins)))
        costs = np.empty(len(edges))
        _price(surface, edges, costs)
        tried = min(boldness * min(int(MESH.sweep_share * len(edges)) + 1, 3 * wanted), len(edges))
        cheap = np.flatnonzero(costs <= np.partition(costs, tried - 1)[tried - 1])
        # Edges of about the same cost stay in their order in space, which the cache likes.
        queue = edges[cheap[np.argsort(np.log(costs[cheap].clip(1e-30)).astype(np.int8), kind="stable")]]
        lists = np.empty(_MOST_AROUND, np.int64), np.empty(_MOST_NEAR, np.int64)
        scratch = _Scratch(*lists, np.empty((1, 6)), np.zeros(len(mesh.vertices), bool))
        tree = face_tree(surface.vertices, surface.faces, codes)
        done = _sweep(surface, tree, scratch, queue, wanted, MESH.least_turn_cosine, MESH.thinnest_face)
        if done == 0 and tried == len(edges):
            break
        if done < tried / 10:  # The cheapest edges are mostly ones that cannot collapse.
            boldness *= 2
        surface, codes = _with_faces(surface, np.flatnonzero(surface.alive)), codes[surface.alive]
    return Mesh(surface.vertices, surface.faces).part(surface.alive)


def _with_faces(surface: _Surface, chosen: np.ndarray) -> _Surface:
    halves = (3 * chosen[:, None] + np.arange(3)).ravel()
    renamed = np.empty_like(surface.twins)
    renamed[halves] = np.arange(len(halves))
    twins = renamed[surface.twins[halves]]
    return surface._replace(faces=surface.faces.take(chosen, 0), twins=twins, alive=np.ones(len(chosen), bool))


@inline
def _next(half: int) -> int:
    return half - 2 if half % 3 == 2 else half + 1


@inline
def _start(surface: _Surface, half: int) -> int:
    return surface.faces[half // 3, half % 3]


@serial_kernel
def _sum_quadrics(surface: _Surface, evenness: float) -> None:
    """Squared distances to the faces' planes and, faintly, to the vertex itself, weighted by area."""
    vertices, quadrics = surface.vertices, surface.quadrics
    for face in range(len(surface.faces)):
        a, b, c = row(surface.faces, face)
        normal = normal_of(row(vertices, a), row(vertices, b), row(vertices, c))
        area = max(np.sqrt(inner(normal, normal)), 1e-30)
        x, y, z = normal[0] / area, normal[1] / area, normal[2] / area
        for vertex in (a, b, c):
            p = row(vertices, vertex)
            d, e = inner((x, y, z), p), evenness
            square = x * x + e, x * y, x * z, y * y + e, y * z, z * z + e
            terms = square + (d * x + e * p[0], d * y + e * p[1], d * z + e * p[2], d * d + e * inner(p, p))
            for k in range(10):
                quadrics[vertex, k] += area * terms[k]


@worker
def _best_place(quadrics: np.ndarray, a: int, b: int) -> tuple[Vector, float]:
    """Where the sum of two vertices' quadrics is least, and its value there."""
    p, q = quadrics[a], quadrics[b]
    u = p[0] + q[0], p[1] + q[1], p[2] + q[2]
    v = u[1], p[3] + q[3], p[4] + q[4]
    w = u[2], v[2], p[5] + q[5]
    pull = p[6] + q[6], p[7] + q[7], p[8] + q[8]
    # By elimination: the matrix is nearly singular on a plane, where Cramer's rule loses too many digits.
    s, t = u[1] / u[0], u[2] / u[0]
    yy, yz, to_y = v[1] - s * u[1], v[2] - s * u[2], pull[1] - s * pull[0]
    z = (pull[2] - t * pull[0] - yz / yy * to_y) / (w[2] - t * u[2] - yz / yy * yz)
    y = (to_y - yz * z) / yy
    place = pull[0] / u[0] - s * y - t * z, y, z
    return place, p[9] + q[9] - inner(place, pull)


@serial_kernel
def _price(surface: _Surface, edges: np.ndarray, costs: np.ndarray) -> None:
    for k in range(len(edges)):
        costs[k] = _best_place(surface.quadrics, _start(surface, edges[k]), _start(surface, _next(edges[k])))[1]


@serial_kernel
def _sweep(
    surface: _Surface, tree: FaceTree, scratch: _Scratch, queue: np.ndarray, wanted: int, turn: float, thinnest: float
) -> int:
    """Collapse up to `wanted` of the half-edges in `queue`, each vertex once. Returns how many."""
    vertices, twins, up, done = surface.vertices, surface.twins, surface.floor, 0
    for half in queue:
        a, b = _start(surface, half), _start(surface, _next(half))
        if not surface.alive[half // 3] or scratch.merged[a] or scratch.merged[b]:
            continue
        count = _gather_fan(surface, half, scratch.fan)
        if count == 0:
            continue
        x, y, z = _best_place(surface.quadrics, a, b)[0]
        sunk = max(up[3] - inner((x, y, z), (up[0], up[1], up[2])), 0.0)
        for place in ((x + sunk * up[0], y + sunk * up[1], z + sunk * up[2]), row(vertices, a), row(vertices, b)):
            fan = scratch.fan[:count]
            if _keeps_shape(surface, fan, place, turn, thinnest) and _merge(surface, tree, scratch, half, fan, place):
                for side in (half, twins[half]):
                    left, right = twins[_next(side)], twins[_next(_next(side))]
                    twins[left], twins[right] = right, left
                for k in range(10):
                    surface.quadrics[a, k] += surface.quadrics[b, k]
                scratch.merged[a] = True
                done += 1
                break
        if done == wanted:
            break
    return done


@worker
def _gather_fan(surface: _Surface, half: int, fan: np.ndarray) -> int:
    """Fill `fan` and return its length. That is 0 if the collapse would break the link condition."""
    twins, count = surface.twins, 0
    for side in (half, twins[half]):
        spoke, last = twins[_next(_next(side))], _next(twins[side])
        while spoke != last:
            if count == len(fan):
                return 0
            fan[count] = spoke
            count += 1
            spoke = twins[_next(_next(spoke))]
    for i in range(count):
        for j in range(i):
            if _start(surface, _next(fan[i])) == _start(surface, _next(fan[j])):
                return 0
    return count if count > 2 else 0  # A tetrahedron stays.


@worker
def _keeps_shape(surface: _Surface, fan: np.ndarray, place: Vector, turn: float, thinnest: float) -> bool:
    """Whether no face turns over or becomes a sliver when the fan's middle moves to `place`."""
    for spoke in fan:
        old = row(surface.vertices, _start(surface, spoke))
        b = row(surface.vertices, _start(surface, _next(spoke)))
        c = row(surface.vertices, _start(surface, _next(_next(spoke))))
        before, after = normal_of(old, b, c), normal_of(place, b, c)
        if inner(before, after) <= turn * np.sqrt(inner(before, before) * inner(after, after)):
            return False
        if _stoutness(place, b, c) < min(thinnest, _stoutness(old, b, c)):
            return False
    return True


@inline
def _stoutness(a: Vector, b: Vector, c: Vector) -> float:
    """A triangle's height over its longest side."""
    u, v, w = minus(b, a), minus(c, a), minus(c, b)
    return np.sqrt(inner(cross(u, v), cross(u, v))) / max(inner(u, u), inner(v, v), inner(w, w), 1e-30)


@worker
def _merge(surface: _Surface, tree: FaceTree, scratch: _Scratch, half: int, fan: np.ndarray, place: Vector) -> bool:
    """Join the edge's ends at `place`, unless a face would then intersect another."""
    vertices, faces, alive, boxes = surface.vertices, surface.faces, surface.alive, tree.face_boxes
    a, b, twin = _start(surface, half), _start(surface, _next(half)), surface.twins[half]
    old, of_a = row(vertices, a), 0
    vertices[a, 0], vertices[a, 1], vertices[a, 2] = place
    alive[half // 3] = alive[twin // 3] = False
    for axis in range(3):
        scratch.box[0, axis] = scratch.box[0, axis + 3] = place[axis]
    for spoke in fan:
        of_a += _start(surface, spoke) == a
        faces[spoke // 3, spoke % 3] = a
        bound_face(tree, vertices, faces, spoke // 3)
        make_room(tree, spoke // 3)
        widen(scratch.box, 0, boxes, spoke // 3)

    count = faces_near(tree, scratch.box, scratch.near)
    clear = count >= 0
    for k in range(count):
        other = scratch.near[k]
        if clear and alive[other]:
            corners = row(faces, other)
            in_fan = corners[0] == a or corners[1] == a or corners[2] == a
            for spoke in fan:
                face = spoke // 3
                if (face < other or not in_fan) and overlap(boxes, face, boxes, other):
                    clear &= not intersect(vertices, row(faces, face), corners)
    if not clear:
        vertices[a, 0], vertices[a, 1], vertices[a, 2] = old
        alive[half // 3] = alive[twin // 3] = True
        for k in range(len(fan)):
            faces[fan[k] // 3, fan[k] % 3] = a if k < of_a else b
            bound_face(tree, vertices, faces, fan[k] // 3)
    return clear

"""Collapse edges by Garland and Heckbert's quadric error, but none that would pinch the surface or make it intersect.

A half-edge 3 f + k runs from corner k of face f to the next, and its twin runs back along the neighbouring face.
Threads take the branches of the faces' BVH, and leave the edges near another branch for last.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.layout import Plane
from ..geometry.triangles import Mesh
from ..jit.kernels import inline, serial_kernel, worker
from ..jit.threads import in_threads
from .intersections import (
    CLEARANCE,
    END,
    FIRST,
    FaceTree,
    bound_face,
    branches,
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
_SETTLED = -1  # in a queue, for a half-edge that has been tried
_OUTSIDE = -1  # the length of a fan that leaves its branch


class _Surface(NamedTuple):
    vertices: np.ndarray  # [V, 3]
    quadrics: np.ndarray  # [V, 10] xx, xy, xz, yy, yz, zz, x, y, z, 1
    floor: np.ndarray  # [4] normal and height of the plane that no vertex may sink under
    faces: np.ndarray  # [F, 3]
    twins: np.ndarray  # [3 F]
    alive: np.ndarray  # [F] bool


class _Branch(NamedTuple):
    root: int  # a node of the BVH
    others: np.ndarray  # [N, 6] the boxes in which other threads are at work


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
        done = _collapse(surface, face_tree(surface.vertices, surface.faces, codes), queue, wanted)
        if done == 0 and tried == len(edges):
            break
        if done < tried / 10:  # The cheapest edges are mostly ones that cannot collapse.
            boldness *= 2
        surface, codes = _with_faces(surface, np.flatnonzero(surface.alive)), codes[surface.alive]
    return Mesh(surface.vertices, surface.faces).part(surface.alive)


def _collapse(surface: _Surface, tree: FaceTree, queue: np.ndarray, wanted: int) -> int:
    """Up to `wanted` of the half-edges in `queue`, each vertex once. Returns how many."""
    merged = np.zeros(len(surface.vertices), bool)
    roots = branches(tree, max(len(surface.faces) // MESH.branches, MESH.smallest_branch))
    owner, boxes = tree.nodes[roots, END].searchsorted(queue // 3, "right"), tree.boxes[roots]

    def sweep(branch: _Branch, places: np.ndarray, most: int) -> int:
        scratch = _Scratch(np.empty(_MOST_AROUND, np.int64), np.empty(_MOST_NEAR, np.int64), np.empty((1, 6)), merged)
        own = queue[places]
        done = _sweep(surface, tree, branch, scratch, own, most, MESH.least_turn_cosine, MESH.thinnest_face)
        queue[places] = own
        return done

    def in_branch(index: int) -> int:
        places = np.flatnonzero(owner == index)
        return sweep(_Branch(roots[index], np.delete(boxes, index, 0)), places, wanted * len(places) // len(queue))

    done = sum(in_threads(in_branch, range(len(roots))))
    return done + sweep(_Branch(0, boxes[:0]), np.flatnonzero(queue != _SETTLED), wanted - done)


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
    surface: _Surface,
    tree: FaceTree,
    branch: _Branch,
    scratch: _Scratch,
    queue: np.ndarray,
    wanted: int,
    turn: float,
    thinnest: float,
) -> int:
    """`_collapse` within a branch. Marks in `queue` what it has settled."""
    vertices, twins, up, root, done = surface.vertices, surface.twins, surface.floor, branch.root, 0
    for index, half in enumerate(queue):
        if done == wanted:
            break
        a, b = _start(surface, half), _start(surface, _next(half))
        stale = not surface.alive[half // 3] or scratch.merged[a] or scratch.merged[b]
        count = 0 if stale else _gather_fan(surface, half, scratch.fan, tree.nodes[root, FIRST], tree.nodes[root, END])
        if count == 0:
            queue[index] = _SETTLED
        if count == 0 or count == _OUTSIDE:
            continue
        x, y, z = _best_place(surface.quadrics, a, b)[0]
        sunk, fan = max(up[3] - inner((x, y, z), (up[0], up[1], up[2])), 0.0), scratch.fan[:count]
        best = x + sunk * up[0], y + sunk * up[1], z + sunk * up[2]
        if len(branch.others) and not _stays_within(tree, branch, fan, best, scratch.box):
            continue
        queue[index] = _SETTLED
        for place in (best, row(vertices, a), row(vertices, b)):
            if _keeps_shape(surface, fan, place, turn, thinnest) and _merge(
                surface, tree, root, scratch, half, fan, place
            ):
                for side in (half, twins[half]):
                    left, right = twins[_next(side)], twins[_next(_next(side))]
                    twins[left], twins[right] = right, left
                for k in range(10):
                    surface.quadrics[a, k] += surface.quadrics[b, k]
                scratch.merged[a] = True
                done += 1
                break
    return done


@worker
def _gather_fan(surface: _Surface, half: int, fan: np.ndarray, first: int, end: int) -> int:
    """Fill `fan` from the faces `first` to `end`. Returns its length, which is 0 against the link condition."""
    twins, count = surface.twins, 0
    if not first <= twins[half] // 3 < end:
        return _OUTSIDE
    for side in (half, twins[half]):
        spoke, last = twins[_next(_next(side))], _next(twins[side])
        while spoke != last:
            if not first <= spoke // 3 < end:
                return _OUTSIDE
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
def _stays_within(tree: FaceTree, branch: _Branch, fan: np.ndarray, place: Vector, box: np.ndarray) -> bool:
    """Whether the fan keeps to the branch's box and out of the others', with its middle at `place` or where it is."""
    for axis in range(3):
        box[0, axis], box[0, axis + 3] = place[axis] - 2 * CLEARANCE, place[axis] + 2 * CLEARANCE
        if box[0, axis] < tree.boxes[branch.root, axis] or box[0, axis + 3] > tree.boxes[branch.root, axis + 3]:
            return False
    for spoke in fan:
        widen(box, 0, tree.face_boxes, spoke // 3)
    clear = True
    for other in range(len(branch.others)):
        clear &= not overlap(branch.others, other, box, 0)
    return clear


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
def _merge(
    surface: _Surface, tree: FaceTree, root: int, scratch: _Scratch, half: int, fan: np.ndarray, place: Vector
) -> bool:
    """Join the edge's ends at `place`, unless a face would then intersect another under `root`."""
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

    count = faces_near(tree, root, scratch.box, scratch.near)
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

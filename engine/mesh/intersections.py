"""Find the faces that cross or touch others, and undo as much of a deformation as made them do so."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..geometry.triangles import Mesh
from ..jit.kernels import inline, serial_kernel, worker
from ..jit.threads import for_slices
from .options import MESH
from .vectors import Vector, cross, inner, minus, normal_of, row

CLEARANCE = 2e-6  # between faces, at a subject's radius of 1: some thirty times what float32 rounds away
SHUT = -0.98  # cosine between the normals of two neighbours that lie on each other
_LEAF = 6  # faces
FIRST, END, SKIP, PARENT = range(4)

Triangle = tuple[Vector, Vector, Vector]


class FaceTree(NamedTuple):
    """A bounding volume hierarchy over faces in Morton order. A node's first child follows it."""

    nodes: np.ndarray  # [N, 4] its range of faces, the node after its descendants, and its parent
    boxes: np.ndarray  # [N, 6] low and high corner
    face_boxes: np.ndarray  # [F, 6]
    leaves: np.ndarray  # [F] the node of each face


def morton_order(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """[F] the faces along a space-filling curve, and their rising codes."""
    low, size = mesh.vertices.min(0), np.ptp(mesh.vertices, axis=0).max()
    spread = sum((np.arange(4096) >> bit & 1).astype(np.int64) << 3 * bit for bit in range(12))
    cells = np.asarray(spread)[((mesh.vertices - low) * (4095 / size)).astype(int)]
    codes = (cells[:, 0] << 2 | cells[:, 1] << 1 | cells[:, 2])[mesh.faces[:, 0]]
    order = np.argsort(codes, kind="stable")
    return order, codes[order]


def face_tree(vertices: np.ndarray, faces: np.ndarray, codes: np.ndarray) -> FaceTree:
    nodes = np.empty((2 * len(faces), 4), np.int32)
    count = _branch(codes, nodes, np.empty((128, 3), np.int64))
    tree = FaceTree(nodes[:count], np.empty((count, 6)), np.empty((len(faces), 6)), np.empty(len(faces), np.int32))
    _fit(tree, vertices, faces)
    return tree


def branches(tree: FaceTree, most: int, node: int = 0) -> list[int]:
    """The highest nodes under `node` that have up to `most` faces, in the faces' order."""
    first, end, skip, _ = tree.nodes[node]
    if end - first <= most or skip == node + 1:
        return [node]
    return branches(tree, most, node + 1) + branches(tree, most, int(tree.nodes[node + 1, SKIP]))


def untangled(mesh: Mesh, safe: np.ndarray) -> Mesh:
    """Smooth where faces intersect. Where that fails, go back towards the vertices `safe` [V, 3], at which none do."""
    order, codes = morton_order(mesh)
    faces, vertices = mesh.faces[order], mesh.vertices.copy()
    tree, suspect = face_tree(vertices, faces, codes), np.ones(len(faces), bool)
    left = np.ones(len(vertices))  # of the way back
    smoothings = MESH.untangling_smoothings
    while True:
        crossing = np.zeros(len(faces), bool)
        for_slices(partial(_mark_crossing, tree, vertices, faces, suspect, crossing), np.flatnonzero(suspect))
        tangled = np.zeros(len(vertices), np.float32)
        tangled[faces[crossing]] = 1
        if not tangled[left > 0].any():
            return mesh.moved(vertices)
        if smoothings:
            smoothings -= 1
            moved = mesh.smoothed(tangled, 1) > 0
            vertices[moved] = mesh.smoothed(vertices, 2)[moved]
        else:
            # The neighbours follow, or it would leave a spike.
            rings = MESH.untangling_rings
            step = MESH.untangling_step * (tangled + rings * mesh.smoothed(tangled, rings)).clip(max=1.0)
            moved = (step > 0) & (left > 0)
            remaining = (left[moved] - step[moved]).clip(0.0)
            vertices[moved] = safe[moved] + (remaining / left[moved])[:, None] * (vertices[moved] - safe[moved])
            left[moved] = remaining
        suspect = moved[faces[:, 0]] | moved[faces[:, 1]] | moved[faces[:, 2]]
        _refit(tree, vertices, faces, np.flatnonzero(suspect))


@serial_kernel
def _branch(codes: np.ndarray, nodes: np.ndarray, stack: np.ndarray) -> int:
    """Split each range of faces at the highest bit in which its codes differ. Returns the number of nodes."""
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, len(codes), -1
    count, depth = 0, 1
    while depth:
        depth -= 1
        first, end, parent = row(stack, depth)
        nodes[count, FIRST], nodes[count, END], nodes[count, SKIP], nodes[count, PARENT] = first, end, count + 1, parent
        if end - first > _LEAF:
            low, middle = first, end - 1
            if codes[low] == codes[middle]:
                middle = (first + end) // 2
            else:
                while middle - low > 1:
                    probe = (low + middle) // 2
                    if codes[probe] ^ codes[first] < codes[probe] ^ codes[end - 1]:
                        low = probe
                    else:
                        middle = probe
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = middle, end, count
            stack[depth + 1, 0], stack[depth + 1, 1], stack[depth + 1, 2] = first, middle, count
            depth += 2
        count += 1
    for node in range(count - 1, 0, -1):
        nodes[nodes[node, PARENT], SKIP] = max(nodes[nodes[node, PARENT], SKIP], nodes[node, SKIP])
    return count


@serial_kernel
def _fit(tree: FaceTree, vertices: np.ndarray, faces: np.ndarray) -> None:
    nodes, boxes = tree.nodes, tree.boxes
    for node in range(len(nodes)):
        for axis in range(3):
            boxes[node, axis], boxes[node, axis + 3] = 1e30, -1e30
    for node in range(len(nodes) - 1, -1, -1):
        if nodes[node, SKIP] == node + 1:
            for face in range(nodes[node, FIRST], nodes[node, END]):
                tree.leaves[face] = node
                bound_face(tree, vertices, faces, face)
                widen(boxes, node, tree.face_boxes, face)
        if node:
            widen(boxes, nodes[node, PARENT], boxes, node)


@serial_kernel
def _refit(tree: FaceTree, vertices: np.ndarray, faces: np.ndarray, moved: np.ndarray) -> None:
    for face in moved:
        bound_face(tree, vertices, faces, face)
        make_room(tree, face)


@serial_kernel
def _mark_crossing(
    tree: FaceTree, vertices: np.ndarray, faces: np.ndarray, suspect: np.ndarray, crossing: np.ndarray, own: np.ndarray
) -> None:
    """Mark both faces of each intersecting pair that has one among `own`, which are some of the `suspect` [F]."""
    nodes, face_boxes = tree.nodes, tree.face_boxes
    for face in own:
        node = 0
        while node < len(nodes):
            if not overlap(tree.boxes, node, face_boxes, face):
                node = nodes[node, SKIP]
                continue
            if nodes[node, SKIP] == node + 1:
                for other in range(nodes[node, FIRST], nodes[node, END]):
                    due = (other > face or not suspect[other]) and overlap(face_boxes, other, face_boxes, face)
                    if due and intersect(vertices, row(faces, face), row(faces, other)):
                        crossing[face] = crossing[other] = True
            node += 1


@worker
def faces_near(tree: FaceTree, root: int, box: np.ndarray, found: np.ndarray) -> int:
    """List those under `root` whose boxes meet `box` [1, 6] in `found`. Returns their number, or -1 if too many."""
    nodes, node, count = tree.nodes, root, 0
    while node < nodes[root, SKIP]:
        if not overlap(tree.boxes, node, box, 0):
            node = nodes[node, SKIP]
            continue
        if nodes[node, SKIP] == node + 1:
            for face in range(nodes[node, FIRST], nodes[node, END]):
                if overlap(tree.face_boxes, face, box, 0):
                    if count == len(found):
                        return -1
                    found[count] = face
                    count += 1
        node += 1
    return count


@inline
def bound_face(tree: FaceTree, vertices: np.ndarray, faces: np.ndarray, face: int) -> None:
    for axis in range(3):
        a, b, c = vertices[faces[face, 0], axis], vertices[faces[face, 1], axis], vertices[faces[face, 2], axis]
        tree.face_boxes[face, axis] = min(a, b, c) - CLEARANCE
        tree.face_boxes[face, axis + 3] = max(a, b, c) + CLEARANCE


@inline
def make_room(tree: FaceTree, face: int) -> None:
    """Widen the nodes above a face whose box has changed."""
    node = tree.leaves[face]
    while node >= 0 and widen(tree.boxes, node, tree.face_boxes, face):
        node = tree.nodes[node, PARENT]


@inline
def widen(boxes: np.ndarray, index: int, others: np.ndarray, other: int) -> bool:
    """Make one box hold another. False if it did already."""
    grown = False
    for low in range(3):
        high = low + 3
        grown |= (others[other, low] < boxes[index, low]) | (others[other, high] > boxes[index, high])
        boxes[index, low] = min(boxes[index, low], others[other, low])
        boxes[index, high] = max(boxes[index, high], others[other, high])
    return grown


@inline
def overlap(boxes: np.ndarray, index: int, others: np.ndarray, other: int) -> bool:
    meet = True
    for low in range(3):
        meet &= (boxes[index, low] <= others[other, low + 3]) & (others[other, low] <= boxes[index, low + 3])
    return meet


@worker
def intersect(vertices: np.ndarray, first: tuple[int, int, int], second: tuple[int, int, int]) -> bool:
    """Whether two faces come within `CLEARANCE` of each other, elsewhere than at the corners or edge they share."""
    p = row(vertices, first[0]), row(vertices, first[1]), row(vertices, first[2])
    q = row(vertices, second[0]), row(vertices, second[1]), row(vertices, second[2])
    if _beside(p, first, q, second) or _beside(q, second, p, first):  # as nearly all are, on a smooth surface
        return False
    shared, in_first, in_second = 0, 0, 0
    for i in range(3):
        for j in range(3):
            if first[i] == second[j]:
                shared, in_first, in_second = shared + 1, i, j
    if shared == 0:
        return not _apart(p, q)
    if shared == 1:  # Then the far edge of one would meet the other.
        a, b, c, d = p[(in_first + 1) % 3], p[(in_first + 2) % 3], q[(in_second + 1) % 3], q[(in_second + 2) % 3]
        return not (_apart((a, b, b), q) and _apart((c, d, d), p))
    m, n = normal_of(p[0], p[1], p[2]), normal_of(q[0], q[1], q[2])
    return inner(m, n) <= SHUT * np.sqrt(inner(m, m) * inner(n, n))


@inline
def _beside(p: Triangle, first: tuple[int, int, int], q: Triangle, second: tuple[int, int, int]) -> bool:
    """Whether `q` lies beyond a wall that stands on an edge of `p`, but for that edge's own ends."""
    normal = normal_of(p[0], p[1], p[2])
    for i, j in ((0, 1), (1, 2), (2, 0)):
        outward = cross(minus(p[j], p[i]), normal)
        least, beyond = CLEARANCE**2 * inner(outward, outward), True
        for k in range(3):
            gap = inner(minus(q[k], p[i]), outward)
            beyond &= (gap * abs(gap) > least) | (second[k] == first[i]) | (second[k] == first[j])
        if beyond:
            return True
    return False


@worker
def _apart(p: Triangle, q: Triangle) -> bool:
    """Whether some axis separates them. `p` may be a segment, and both may lie in one plane."""
    m, n = normal_of(p[0], p[1], p[2]), normal_of(q[0], q[1], q[2])
    if _separates(m, p, q) or _separates(n, p, q):
        return True
    for i in range(3):
        edge = minus(p[(i + 1) % 3], p[i])
        if _separates(cross(edge, n), p, q) or _separates(cross(minus(q[(i + 1) % 3], q[i]), n), p, q):
            return True
        for j in range(3):
            if _separates(cross(edge, minus(q[(j + 1) % 3], q[j])), p, q):
                return True
    return False


@inline
def _separates(axis: Vector, p: Triangle, q: Triangle) -> bool:
    a, b, c = inner(axis, p[0]), inner(axis, p[1]), inner(axis, p[2])
    d, e, f = inner(axis, q[0]), inner(axis, q[1]), inner(axis, q[2])
    gap = max(min(a, b, c) - max(d, e, f), min(d, e, f) - max(a, b, c))
    return gap * abs(gap) > CLEARANCE**2 * inner(axis, axis)

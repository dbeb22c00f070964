"""UVs: flat projections of patches that face one way and have one material, packed in rows."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..geometry.triangles import Mesh, averaging, dot, groups, unit_vectors
from ..jit.kernels import serial_kernel
from .options import TEXTURE

AXES = np.concatenate([np.eye(3), -np.eye(3)])


@dataclass(eq=False)
class Atlas:
    """The mesh's vertices, repeated wherever charts meet."""

    source: np.ndarray  # [W] the mesh's vertex
    faces: np.ndarray  # [F, 3] into these
    uv: np.ndarray  # [W, 2] in 0..1, v downwards as in glTF


@dataclass(eq=False)
class Texels:
    """The T texels that lie on a face or in its gutter."""

    size: int
    index: np.ndarray  # [T] row · size + column
    face: np.ndarray  # [T]
    weights: np.ndarray  # [T, 3] barycentric

    def blend(self, values: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """[T, D] from `values` [V, D] at the vertices of `faces`."""
        corners = values.astype(np.float32)[faces.T]
        return np.asarray(sum(corners[k][self.face] * self.weights[:, k, None] for k in range(3)))

    def image(self, values: np.ndarray, background: tuple[float, ...] | np.ndarray) -> np.ndarray:
        image = np.full((self.size**2, values.shape[1]), background, np.float32)
        image[self.index] = values
        return image.reshape(self.size, self.size, -1)


def unwrap(mesh: Mesh, basis: np.ndarray, size: int) -> tuple[Atlas, Texels]:
    """Lay the mesh out on a square of `size` texels."""
    axis = _choose_axes(mesh)
    kind = basis * len(AXES) + axis
    a, b = mesh.face_pairs.T
    for _ in range(4):
        chart = groups(mesh.face_pairs[kind[a] == kind[b]], len(kind))
        atlas, texel = _lay_out(mesh, chart, axis, size)
        texels = cover(atlas, size)
        # A chart that winds like a screw lies over itself: what is hidden becomes a chart of its own.
        points = texels.image(texels.blend(mesh.vertices, mesh.faces), (0.0, 0.0, 0.0))
        column, row = (atlas.uv * size).astype(int).T
        covered = np.linalg.norm(points[row, column] - mesh.vertices[atlas.source], axis=1) > TEXTURE.overlap * texel
        hidden = covered[atlas.faces].any(1)
        if not hidden.any():
            break
        kind = kind + hidden * (kind.max() + 1)
    return atlas, texels


def _choose_axes(mesh: Mesh) -> np.ndarray:
    """[F] one of AXES that each face looks along, agreeing with its neighbours where it can."""
    facing = (unit_vectors(mesh.area_vectors) @ AXES.T).astype(np.float32)
    allowed = facing >= np.minimum(TEXTURE.least_facing, facing.max(1, keepdims=True))
    average = averaging(mesh.face_pairs, len(facing))
    score = facing
    for rounds in TEXTURE.axis_rounds:
        for _ in range(rounds):
            score = average @ score
        axis = np.where(allowed, score + 1e-4 * facing, -np.inf).argmax(1)
        score = np.eye(len(AXES), dtype=np.float32)[axis]
    return axis


def _lay_out(mesh: Mesh, chart: np.ndarray, axis: np.ndarray, size: int) -> tuple[Atlas, float]:
    """The atlas, and the width of its texels in the world."""
    keys = chart.astype(np.int64)[:, None] * len(mesh.vertices) + mesh.faces
    unique, first, faces = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    owner, source = np.divmod(unique, len(mesh.vertices))
    normal = AXES[axis[first // 3]]
    right = np.roll(normal, 1, 1)
    points = mesh.vertices[source]
    flat = np.stack([dot(points, right), dot(points, np.cross(right, normal))], 1)

    extents = []
    for piece in np.split(flat, np.flatnonzero(np.diff(owner)) + 1):
        piece -= piece[0].copy()
        _, (width, height), degrees = cv2.minAreaRect((piece / max(np.abs(piece).max(), 1e-30)).astype(np.float32))
        angle = np.radians(degrees + 90 * (height > width))
        piece[:] = piece @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        piece -= piece.min(0)
        extents.append(piece.max(0))
    corners, texel = _pack(np.array(extents), size)
    return Atlas(source, faces.reshape(-1, 3), (flat / texel + corners[owner]) / size), texel


def _pack(extents: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """Each chart's corner [C, 2] in texels, and the smallest texel with which all fit."""
    order = np.argsort(-extents[:, 1], kind="stable")
    # With very many charts on a small texture, the gutters must give way.
    gutter = min(TEXTURE.gutter, 0.25 * size / np.sqrt(len(extents)))
    texel = max(np.sqrt(extents.prod(1).sum()), extents.max()) / size
    corners = np.empty_like(extents)
    while True:
        texel *= 1.02
        rows: list[list[float]] = []  # the top of each, and how much of its width is used
        bottom = 0.0
        for chart, (width, height) in zip(order, (extents[order] / texel + 2 * gutter).tolist(), strict=True):
            row = next((row for row in rows if row[1] + width <= size), None)
            if row is None:
                rows.append(row := [bottom, 0.0])
                bottom += height
            if bottom > size or width > size:
                break
            corners[chart] = row[1] + gutter, row[0] + gutter
            row[1] += width
        else:
            return corners, float(texel)


def cover(atlas: Atlas, size: int) -> Texels:
    face = np.full((size, size), -1, np.int32)
    weights = np.zeros((size, size, 3), np.float32)
    reach = TEXTURE.gutter + 1
    _draw(atlas.uv[atlas.faces] * size - 0.5, face, weights, np.full((size, size), reach**2, np.float32), reach)
    index = np.flatnonzero(face >= 0)
    return Texels(size, index, face.ravel()[index], weights.reshape(-1, 3)[index])


@serial_kernel
def _draw(corners: np.ndarray, face: np.ndarray, weights: np.ndarray, nearest: np.ndarray, reach: float) -> None:
    """Give each texel the closest point of the triangles [F, 3, 2], if its squared distance is below `nearest`."""
    size = len(face)
    for f in range(len(corners)):
        ax, ay, bx, by = corners[f, 0, 0], corners[f, 0, 1], corners[f, 1, 0], corners[f, 1, 1]
        cx, cy = corners[f, 2, 0], corners[f, 2, 1]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        for y in range(max(int(min(ay, by, cy) - reach) + 1, 0), min(int(max(ay, by, cy) + reach) + 1, size)):
            for x in range(max(int(min(ax, bx, cx) - reach) + 1, 0), min(int(max(ax, bx, cx) + reach) + 1, size)):
                if nearest[y, x] == 0:
                    continue
                if abs(area) > 1e-12:
                    b = ((x - ax) * (cy - ay) - (y - ay) * (cx - ax)) / area
                    c = ((bx - ax) * (y - ay) - (by - ay) * (x - ax)) / area
                    if b >= 0 and c >= 0 and b + c <= 1:
                        nearest[y, x], face[y, x] = 0, f
                        weights[y, x, 0], weights[y, x, 1], weights[y, x, 2] = 1 - b - c, b, c
                        continue
                for start in range(3):
                    end = (start + 1) % 3
                    dx, dy = corners[f, end, 0] - corners[f, start, 0], corners[f, end, 1] - corners[f, start, 1]
                    px, py = x - corners[f, start, 0], y - corners[f, start, 1]
                    t = min(max((px * dx + py * dy) / (dx * dx + dy * dy + 1e-20), 0.0), 1.0)
                    distance = (px - t * dx) ** 2 + (py - t * dy) ** 2
                    if distance < nearest[y, x]:
                        nearest[y, x], face[y, x] = distance, f
                        weights[y, x, start], weights[y, x, end], weights[y, x, 3 - start - end] = 1 - t, t, 0

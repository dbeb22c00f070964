"""Which face of a mesh each pixel of a camera shows, and which pixel shows a point."""

from __future__ import annotations

import cv2
import numpy as np

from ..jit.kernels import serial_kernel
from .camera import Camera
from .triangles import Mesh, dot, unit_vectors


def draw_mesh(mesh: Mesh, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """The depth [H, W] float32, infinite where nothing is, and the face [H, W], -1 there. Back faces are not drawn."""
    pixels, depth = camera.project(mesh.vertices)
    nearness = np.zeros((camera.height, camera.width), np.float32)
    face = np.full(nearness.shape, -1, np.int32)
    _draw(*(np.ascontiguousarray(x) for x in (*(pixels - 0.5).T, depth)), mesh.faces, nearness, face)
    return np.divide(1, nearness, out=np.full_like(nearness, np.inf), where=face >= 0), face


def facing_seen(mesh: Mesh, camera: Camera) -> np.ndarray:
    """[V] the cosine at which `camera` sees each vertex; 0 if it is hidden, turned away or out of frame."""
    pixels, depth = camera.project(mesh.vertices)
    inside = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(1) & (depth > 0)
    column, row = np.where(inside[:, None], pixels, 0).astype(int).T
    facing = dot(unit_vectors(camera.position - mesh.vertices), mesh.normals).clip(0)
    behind = (depth - draw_mesh(mesh, camera)[0][row, column]).clip(0) * facing
    return facing * (inside & (behind < depth / camera.fx))


def look_up(picture: np.ndarray, camera: Camera, points: np.ndarray) -> np.ndarray:
    """[N, ...] the bilinear values of `picture` [H, W, ...] at `points` [N, 3]."""
    row = 1024  # OpenCV takes no longer ones than 32,767
    pixels = np.zeros((len(points) // row + 1, row, 2), np.float32)
    pixels.reshape(-1, 2)[: len(points)] = (camera.project(points)[0] - 0.5).clip(-1, 30_000)
    values = cv2.remap(
        np.asarray(picture, np.float32), pixels[..., 0], pixels[..., 1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    return values.reshape(-1, *picture.shape[2:])[: len(points)]


@serial_kernel
def _draw(
    xs: np.ndarray, ys: np.ndarray, depth: np.ndarray, faces: np.ndarray, nearness: np.ndarray, face: np.ndarray
) -> None:
    height, width = face.shape
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        ax, ay, bx, by, cx, cy = xs[a], ys[a], xs[b], ys[b], xs[c], ys[c]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if area > -1e-12 or min(depth[a], depth[b], depth[c]) < 1e-6:
            continue
        left, right = max(np.ceil(min(ax, bx, cx)), 0.0), min(np.floor(max(ax, bx, cx)), width - 1.0)
        top, bottom = max(np.ceil(min(ay, by, cy)), 0.0), min(np.floor(max(ay, by, cy)), height - 1.0)
        for y in range(int(top), int(bottom) + 1):
            for x in range(int(left), int(right) + 1):
                u = ((x - ax) * (cy - ay) - (y - ay) * (cx - ax)) / area
                v = ((bx - ax) * (y - ay) - (by - ay) * (x - ax)) / area
                if u >= -1e-9 and v >= -1e-9 and u + v <= 1 + 1e-9:
                    here = (1 - u - v) / depth[a] + u / depth[b] + v / depth[c]
                    if here > nearness[y, x]:
                        nearness[y, x], face[y, x] = here, f

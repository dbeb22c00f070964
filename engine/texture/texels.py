"""The texels of an atlas: which point of the mesh each shows, and carrying values between them and the mesh."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.triangles import Mesh
from ..jit.kernels import serial_kernel
from ..jit.simd import LANES
from ..jit.threads import for_slices
from .options import TEXTURE
from .uv.atlas import Atlas

_TILE = 4  # texels along a side; those of one tile are seen by the same photos, and so make a good vector


@dataclass(eq=False)
class Texels:
    """The T texels that lie on a face or in its gutter, tile after tile. The last is repeated to fill a vector."""

    size: int
    index: np.ndarray  # [T] row · size + column
    face: np.ndarray  # [T]
    weights: np.ndarray  # [T, 3] barycentric
    steps: np.ndarray  # [F, 6] on each face, the way in the world to the next column and to the next row
    width: float  # of a typical texel, in the world

    def per_pixel(self, pixel: float) -> float:
        """How many of them cover a pixel that is so wide in the world."""
        return (pixel / self.width) ** 2

    def some(self, texels: np.ndarray) -> "Texels":
        return replace(self, index=self.index[texels], face=self.face[texels], weights=self.weights[texels])

    def grid(self, stride: int, among: np.ndarray) -> np.ndarray:
        """[N] of the texels `among` [T], those in every few rows and columns, in whole vectors of neighbours."""
        chosen = np.flatnonzero(among)
        row, column = np.divmod(self.index[chosen], self.size)
        kept = (row % stride == 0) & (column % stride == 0)
        tile = row[kept] // (_TILE * stride) * self.size + column[kept] // (_TILE * stride)
        return chosen[kept][np.argsort(tile, kind="stable")][: len(tile) // LANES * LANES]

    def middles(self, among: np.ndarray) -> np.ndarray:
        """[N] rising: one well inside each face `among` [F] that has any."""
        first, second, third = self.weights.T
        inner = np.flatnonzero(np.minimum(np.minimum(first, second), third) > 0.1)
        of_face = np.full(len(self.steps), -1)
        of_face[self.face[inner]] = inner
        return np.sort(of_face[(of_face >= 0) & among])

    def blend(self, values: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """[T, D] from `values` [V, D] at the vertices of `faces`."""
        corners, blended = values.astype(np.float32)[faces], np.zeros((len(self.face), values.shape[1]), np.float32)
        for_slices(lambda *rows: _blend(corners, *rows), self.face, self.weights, blended, size=1 << 18)
        return blended

    def gathered(self, values: np.ndarray, mesh: Mesh) -> np.ndarray:
        """[V, D] the sums of `values` [T, D] around each vertex."""
        sums = np.zeros((len(mesh.vertices), values.shape[1]))
        _gather(mesh.faces, self.face, self.weights, np.ascontiguousarray(values, np.float32), sums)
        return sums

    def local_means(self, values: np.ndarray, weight: np.ndarray, mesh: Mesh, rounds: int) -> np.ndarray:
        """[T, D] of `values` [T, D] by `weight` [T], over `rounds` of blur on the mesh, which has no seams."""
        sums = mesh.smoothed(self.gathered(np.column_stack([values * weight[:, None], weight]), mesh), rounds)
        return self.blend(sums[:, :-1] / sums[:, -1:].clip(1e-9), mesh.faces)

    def image(self, values: np.ndarray) -> np.ndarray:
        """[size, size, D] of `values` [T, D]."""
        image = np.zeros((self.size**2, values.shape[1]), values.dtype)
        image[self.index] = values
        return image.reshape(self.size, self.size, -1)

    def padded(self, image: np.ndarray) -> np.ndarray:
        """`image` [S, S, 3] uint8, of any size, with the islands' colours spread between them for the mipmaps."""
        used = self.image(np.ones((len(self.index), 1), np.uint8))[..., 0]
        small = (min(self.size, 256),) * 2
        color, share = (
            cv2.resize(x, small, interpolation=cv2.INTER_AREA).astype(np.float32) for x in (image, used * 255)
        )
        color, share = (cv2.GaussianBlur(x, (0, 0), 1) + 1e-3 * x.mean((0, 1)) for x in (color, share / 255))
        between = cv2.resize((color / share[..., None]).clip(0, 255).round().astype(np.uint8), image.shape[:2])
        return cv2.copyTo(image, cv2.resize(used, image.shape[:2], interpolation=cv2.INTER_NEAREST), between)


def drawn_by_weight(weight: np.ndarray) -> np.ndarray:
    """[5000] places in `weight` [N], each as often as it weighs: enough for a weighted median."""
    total = np.cumsum(weight, dtype=float)
    return np.searchsorted(total, np.linspace(0, total[-1], 5000, endpoint=False))


def cover(mesh: Mesh, atlas: Atlas, size: int) -> Texels:
    face = np.full((size, size), -1, np.int32)
    weights = np.zeros((size, size, 3), np.float32)
    reach = TEXTURE.gutter
    _draw(atlas.uv[atlas.faces] * size - 0.5, face, weights, np.full((size, size), reach**2, np.float32), reach)
    tiled = np.arange(size * size, dtype=np.int32).reshape(size // _TILE, _TILE, -1, _TILE).swapaxes(1, 2).ravel()
    index = tiled[face.ravel()[tiled] >= 0]
    index = np.pad(index, (0, -len(index) % LANES), "edge")
    flat, solid = (np.diff(corners, axis=1) for corners in (atlas.uv[atlas.faces] * size, mesh.vertices[mesh.faces]))
    width = float(np.sqrt(2 * mesh.areas.sum() / np.abs(np.linalg.det(flat)).sum()))
    steps = (np.linalg.pinv(flat) @ solid).reshape(-1, 6).clip(-3 * width, 3 * width).astype(np.float32)
    return Texels(size, index, face.ravel()[index], weights.reshape(-1, 3)[index], steps, width)


@serial_kernel
def _blend(corners: np.ndarray, face: np.ndarray, weights: np.ndarray, blended: np.ndarray) -> None:
    for texel in range(len(face)):
        for corner in range(3):
            for column in range(blended.shape[1]):
                blended[texel, column] += weights[texel, corner] * corners[face[texel], corner, column]


@serial_kernel
def _gather(faces: np.ndarray, face: np.ndarray, weights: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for texel in range(len(face)):
        for corner in range(3):
            for column in range(values.shape[1]):
                sums[faces[face[texel], corner], column] += weights[texel, corner] * values[texel, column]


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

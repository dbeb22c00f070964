"""Hides the surfels that stereo's sure surface hides.

Between rows of print a mug's white wall could otherwise fade away unnoticed, as the far wall behind it is white too.
"""

from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.zbuffer import draw_mesh
from ..jit.formula import Formula
from ..jit.planes import Planes, dot
from ..jit.threads import in_threads
from ..model.surface import pixel_width
from ..stereo.pictures import SUBJECT
from ..stereo.shape import MeasuredShape
from .options import FitOptions


def _locate(point: Planes, projection: Planes, last: Planes) -> tuple[Planes, Planes]:
    """The column and row, no further out than 0 and `last` even if they are not finite, and the depth."""
    x, y, depth = (dot(projection[row : row + 3], point) + projection[row + 3] for row in (0, 4, 8))
    column, row = (place.where(place > 0.0, 0.0) for place in (x / depth, y / depth))
    return (column.where(column < last[0], last[0]), row.where(row < last[1], last[1])), (depth,)


locate = Formula(_locate)


class Occlusion(NamedTuple):
    """In one photo, coarsely."""

    projection: tuple[float, ...]  # 3 rows of 4
    furthest: Tensor  # [H, W] the depth behind which nothing shows; infinite along the edges

    def in_sight(self, points: Tensor) -> Tensor:
        """[N] bool, of `points` [N, 3]."""
        height, width = self.furthest.shape
        place, depth = locate(points.detach().T, self.projection, (width - 1, height - 1))
        column, row = place.long()
        return depth[0] < self.furthest.take(column.add(row, alpha=width))


def find_occlusions(
    shape: MeasuredShape, cameras: list[Camera], pixel: float, device: torch.device, options: FitOptions
) -> list[Occlusion]:
    """`pixel` is the fit's at full size."""
    mesh, shrink = shape.mesh, pixel_width(cameras, SUBJECT) / (options.occlusion_cell * pixel)
    near_sure = mesh.smoothed((shape.trust > 0).astype(np.float32), options.gap_rounds) > options.gap_share
    closed = np.append(near_sure[mesh.faces].all(1), False)  # The last entry is for pixels without a face.

    def draw(camera: Camera) -> Occlusion:
        small = camera.resized(*(max(round(side * shrink), 1) for side in (camera.width, camera.height)))
        depth, face = draw_mesh(mesh, small)
        # Stereo's outlines are a few pixels off, so only what lies well inside them hides anything.
        furthest = cv2.dilate(np.where(closed[face], depth, np.float32(np.inf)), np.ones((5, 5), np.uint8))
        furthest[[0, -1]] = furthest[:, [0, -1]] = np.inf
        projection = tuple((small.intrinsics @ small.world_to_camera[:3]).ravel().tolist())
        furthest = furthest + options.hidden_depth * pixel
        return Occlusion(projection, torch.tensor(furthest, dtype=torch.float32, device=device))

    return list(in_threads(draw, cameras))

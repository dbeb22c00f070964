"""Where the photos' own edges put the surface: the only measure of a plain or glossy one that is finer than a mask.

A photo has many edges near an outline: print, grain, the table's pattern, the flash's shadow. Only the outline's own
lies at the same height above the surface in every photo, so all of them vote before one is chosen.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ..geometry.triangles import Mesh, dot, sum_by, unit_vectors
from ..geometry.zbuffer import draw_mesh
from ..jit.threads import in_threads
from ..stereo.pictures import FULL_SCALE, Pictures
from .options import MESH


class Contours(NamedTuple):
    points: np.ndarray  # [V, 3] where each vertex belongs
    certainty: np.ndarray  # [V] from 0, where no photo has it on a contour, to 1
    rim: np.ndarray  # [V] from 0 to 1, where so many have that it must lie on a sharp bend


def find_contours(mesh: Mesh, pictures: Pictures, pixel: float) -> Contours:
    """`pixel` is the fit's."""
    normals, coarse = unit_vectors(mesh.smoothed(mesh.normals, 1)), pictures.cameras_at(pixel)
    heights = np.linspace(-MESH.contour_reach, MESH.contour_reach, MESH.contour_samples) * pixel

    def votes(view: int) -> tuple[np.ndarray, np.ndarray]:
        """The vertices [N] on this photo's contours, and the strength of an edge at each height [N, H]."""
        camera, small = pictures.cameras[view], coarse[view]
        facing = dot(camera.position - mesh.vertices, normals)
        a, b = mesh.edges[np.not_equal(*(facing > 0)[mesh.edges.T])].T
        along = (facing[a] / (facing[a] - facing[b]))[:, None]
        points, outward = (x[a] + along * (x[b] - x[a]) for x in (mesh.vertices, normals))
        beside, depth = small.project(points + MESH.contour_clearance * pixel * outward)
        margin = MESH.contour_reach + 1
        inside = ((beside > margin) & (beside < (small.width - margin, small.height - margin))).all(1)
        column, row = np.where(inside[:, None], beside, 0).astype(int).T
        behind = draw_mesh(mesh, small)[0][row, column] - depth
        free = np.flatnonzero(inside & (behind > MESH.contour_step * pixel))[:32_000]  # all that OpenCV takes at once
        if not len(free):
            return free, np.zeros((0, len(heights) - 1))
        places = camera.project((points[free, None] + heights[:, None] * outward[free, None]).reshape(-1, 3))[0]
        places = (places - 0.5).astype(np.float32).reshape(len(free), -1, 2)
        values = cv2.remap(pictures.picture(view), places[..., 0], places[..., 1], cv2.INTER_CUBIC) / FULL_SCALE
        strength = np.diff(values) ** 2
        strength /= strength.sum(1, keepdims=True) + MESH.faintest_edge**2
        return np.where(along[free, 0] < 0.5, a[free], b[free]), strength

    vertex, strength = map(np.concatenate, zip(*in_threads(votes, range(len(coarse))), strict=True))
    # A rim is on the contour in many photos, and decides for itself. Elsewhere a wide area has to vote.
    close = mesh.smoothed(sum_by(vertex, strength, len(normals)).astype(np.float32), MESH.contour_rounds[0])
    wide, count = mesh.smoothed(close, MESH.contour_rounds[1]), close.sum(1)
    rim = count**2 / (count**2 + MESH.many_edges**2)
    pooled = wide + rim[:, None] * (close - wide)
    middles = (heights[1:] + heights[:-1]) / 2
    prior = np.exp(-0.5 * (middles / (MESH.contour_error * pixel)) ** 2)
    peak = middles[(cv2.GaussianBlur(pooled, (0, 0), 0.7, sigmaY=1e-3) * prior).argmax(1), None]
    near = pooled * (np.abs(middles - peak) < MESH.edge_width * max(pictures.pixel, pixel / 2))
    height = near**2 @ middles / (near**2).sum(1).clip(1e-20)
    share = near.sum(1) / (pooled.sum(1) + MESH.fewest_edges)
    return Contours(mesh.vertices + height[:, None] * normals, share**2, rim)

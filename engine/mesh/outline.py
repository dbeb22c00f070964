"""How far the mesh's silhouettes are from the masks' outlines."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ..geometry.camera import Camera
from ..geometry.triangles import dot, unit_vectors
from ..jit.threads import in_threads
from ..model.calibrated_view import CalibratedView
from .options import MESH


@dataclass(eq=False)
class Outline:
    camera: Camera
    exact: bool
    points: cKDTree  # of [M, 2] pixel positions where the mask passes a half
    outward: np.ndarray  # [M, 2] unit
    near: np.ndarray  # [H, W] bool, within reach of a point


def find_outlines(calibrated: list[CalibratedView]) -> list[Outline]:
    outlines = []
    for view in calibrated:
        if view.mask is None:
            continue
        mask = view.mask.float().numpy()
        soft = cv2.GaussianBlur(mask, (0, 0), 0.8)
        slope = np.stack([cv2.Sobel(soft, cv2.CV_32F, 1, 0), cv2.Sobel(soft, cv2.CV_32F, 0, 1)], -1)
        inside, near = mask > 0.5, np.zeros(mask.shape, np.uint8)
        points, outward = [], []
        for down, right in ((0, 1), (1, 0)):
            row, column = np.nonzero(np.diff(inside, axis=right))
            here, there = (row, column), (row + down, column + right)
            along = ((0.5 - mask[here]) / (mask[there] - mask[here]))[:, None]
            points.append(np.stack([column, row], 1) + 0.5 + along * (right, down))
            outward.append(-unit_vectors(slope[here] * (1 - along) + slope[there] * along))
            near[here] = 1
        if near.any():
            reached = cv2.dilate(near, np.ones((2 * int(MESH.outline_reach) + 1,) * 2, np.uint8))
            index = cKDTree(np.concatenate(points))
            outlines.append(Outline(view.camera, view.exact_mask, index, np.concatenate(outward), reached > 0))
    return outlines


@dataclass(eq=False)
class Rim:
    """The R vertices that one view may show on its silhouette, each paired with the nearest point of the outline."""

    outline: Outline
    vertex: np.ndarray  # [R]
    point: np.ndarray  # [R]

    def gaps(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those that do draw the silhouette, and how far each must move outwards to meet the outline."""
        outline = self.outline
        pixels, depth = outline.camera.project(vertices[self.vertex])
        gap = dot(outline.points.data[self.point] - pixels, outline.outward[self.point])
        least = np.full(len(outline.outward), np.inf)
        np.minimum.at(least, self.point, gap)
        chosen = (gap == least[self.point]) & (np.abs(gap) < MESH.outline_reach)
        return self.vertex[chosen], gap[chosen] * depth[chosen] / outline.camera.fx


def find_rims(vertices: np.ndarray, normals: np.ndarray, outlines: list[Outline]) -> list[Rim]:
    heights, squares = dot(vertices, normals), dot(vertices, vertices)

    def rim_in(outline: Outline) -> Rim:
        camera, lens = outline.camera, outline.camera.position
        squared_distances = squares - vertices @ (2 * lens) + lens @ lens
        rim = np.flatnonzero((heights - normals @ lens) ** 2 < MESH.rim**2 * squared_distances)
        pixels, depth = camera.project(vertices[rim])
        keep = (depth > 0) & (pixels >= 0).all(1) & (pixels < (camera.width, camera.height)).all(1)
        keep[keep] = outline.near[pixels[keep, 1].astype(int), pixels[keep, 0].astype(int)]
        rim, point = rim[keep], outline.points.query(pixels[keep])[1]
        agrees = dot(normals[rim] @ camera.rotation[:2].T, outline.outward[point]) > MESH.rim_agreement
        return Rim(outline, rim[agrees], point[agrees])

    return list(in_threads(rim_in, outlines))

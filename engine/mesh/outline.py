"""How far the mesh's silhouettes are from the masks' outlines."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ..camera import Camera
from ..model.evidence import Evidence
from .triangles import Mesh, dot, unit_vectors

REACH = 3.0  # pixels; a larger gap is a missing part or a wrong mask, which moving vertices cannot cure
RIM = 0.25  # the largest cosine between normal and ray at a vertex that may lie on a silhouette


@dataclass(eq=False)
class Outline:
    camera: Camera
    exact: bool
    points: cKDTree  # of [M, 2] pixel positions where the mask passes a half
    outward: np.ndarray  # [M, 2] unit
    near: np.ndarray  # [H, W] bool, within reach of a point


def find_outlines(evidence: list[Evidence]) -> list[Outline]:
    outlines = []
    for view in evidence:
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
            near = cv2.dilate(near, np.ones((2 * int(REACH) + 1,) * 2, np.uint8))
            tree = cKDTree(np.concatenate(points))
            outlines.append(Outline(view.camera, view.exact_mask, tree, np.concatenate(outward), near > 0))
    return outlines


def silhouette_gaps(mesh: Mesh, normals: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    """The vertices that draw the mesh's silhouette, and how far each must move outwards to meet the outline."""
    camera = outline.camera
    offsets = mesh.vertices - camera.position
    rim = np.flatnonzero(dot(offsets, normals) ** 2 < RIM**2 * dot(offsets, offsets))
    pixels, depth = camera.project(mesh.vertices[rim])
    keep = (depth > 0) & (pixels >= 0).all(1) & (pixels < (camera.width, camera.height)).all(1)
    keep[keep] = outline.near[pixels[keep, 1].astype(int), pixels[keep, 0].astype(int)]
    rim, pixels, depth = rim[keep], pixels[keep], depth[keep]
    nearest = outline.points.query(pixels)[1]
    outward = outline.outward[nearest]
    gap = dot(outline.points.data[nearest] - pixels, outward)
    agrees = dot(normals[rim] @ camera.rotation[:2].T, outward) > 0.7
    # Of all the vertices near one stretch of outline, only the outermost is on the silhouette.
    least = np.full(len(outline.outward), np.inf)
    np.minimum.at(least, nearest[agrees], gap[agrees])
    chosen = agrees & (gap == least[nearest]) & (np.abs(gap) < REACH)
    return rim[chosen], gap[chosen] * depth[chosen] / camera.fx

"""What each photo shows of the mesh, and what of that the flash reaches."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...capture.views import View
from ...geometry.camera import Camera
from ...geometry.triangles import Mesh, dot, unit_vectors
from ...geometry.zbuffer import draw_mesh, look_up
from .options import PHOTOMETRY

FAR = np.float32(1e6)
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class MeshView:
    """A G-buffer of the mesh, at the fit's resolution."""

    camera: Camera
    depth: np.ndarray  # [H, W] float32, FAR where nothing is
    face: np.ndarray  # [H, W] carried a pixel beyond the outline; -1 further out
    trust: np.ndarray  # [H, W] float32: 1 well inside a lit surface, 0 in shadow or without data

    def shows(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """[N] the trust at `points` [N, 3], or 0 where they are hidden."""
        depth, facing = self.camera.project(points)[1], dot(unit_vectors(self.camera.position - points), normals)
        gap = (depth - look_up(self.depth, self.camera, points)) * facing * self.camera.fx / depth
        visible = (gap < PHOTOMETRY.depth_tolerance) & (facing > PHOTOMETRY.least_facing)
        return np.where(visible, look_up(self.trust, self.camera, points), 0)


def see_mesh(mesh: Mesh, view: View, camera: Camera, flash_offset: np.ndarray, shadow_margin: int = 0) -> MeshView:
    """`camera` is a crop of `view`'s. A shadow's edge may be off by `shadow_margin` pixels."""
    depth, face = draw_mesh(mesh, camera)
    covered = face >= 0
    points = camera.position + camera.pixel_rays()[covered] * depth[covered, None]
    lit = np.ones(depth.shape, np.uint8)
    lit[covered] = ~in_shadow(mesh, camera, flash_offset, points, unit_vectors(mesh.area_vectors)[face[covered]])

    depth = np.minimum(depth, FAR)
    step = cv2.dilate(depth, _AROUND) - cv2.erode(depth, _AROUND)
    pure = covered & (step < 2 * PHOTOMETRY.depth_step * depth / camera.fx)
    pure &= cv2.erode(lit, _AROUND, iterations=shadow_margin) > 0
    if view.mask is not None:
        pure &= reframed(view.mask, view.camera, camera) > 0.9
    inland = cv2.blur(cv2.erode(pure.astype(np.float32), _AROUND), (3, 3)) * pure
    trust = np.maximum(inland, PHOTOMETRY.edge_trust) * lit
    if view.valid is not None:
        trust *= reframed(view.valid, view.camera, camera) > 0.99
    # Look-ups outside the picture read its edge, and on these sides a little of the pixel before it.
    trust[0] = trust[-2:] = trust[:, 0] = trust[:, -2:] = 0
    face = face.astype(np.float32)
    return MeshView(camera, depth, np.where(covered, face, cv2.dilate(face, _AROUND)).astype(np.int32), trust)


def in_shadow(mesh: Mesh, camera: Camera, offset: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """[N] for `points` [N, 3] under a flash at `offset` [3] in the frame of `camera`."""
    pose = camera.world_to_camera.copy()
    pose[:3, 3] -= offset
    # Shifted like a view camera's lens, so that the subject stays in the frame.
    shift = offset[:2] * (camera.fx, camera.fy) / np.linalg.norm(camera.position)
    flash = replace(camera, cx=camera.cx + shift[0], cy=camera.cy + shift[1], world_to_camera=pose)
    pixels, depth = flash.project(points)
    column, row = pixels.clip(0, (camera.width - 1, camera.height - 1)).astype(int).T
    behind = (depth - draw_mesh(mesh, flash)[0][row, column]).clip(0)
    facing = dot(unit_vectors(flash.position - points), normals)
    in_frame = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(1)
    return in_frame & (behind * facing > PHOTOMETRY.depth_tolerance * depth / camera.fx)


def reframed(picture: np.ndarray, camera: Camera, wanted: Camera) -> np.ndarray:
    """`picture` [H, W, ...] of `camera`, as another crop or size of that camera has it."""
    centres = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
    mapping = (np.linalg.inv(centres) @ camera.intrinsics @ np.linalg.inv(wanted.intrinsics) @ centres)[:2]
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, (wanted.width, wanted.height)
    return cv2.warpAffine(np.asarray(picture, np.float32), mapping, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)

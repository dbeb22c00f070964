"""The pinhole camera that every part of the engine shares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

# Blender's cameras look down -z with y up; ours look down +z with y down.
_FLIP_Y_AND_Z = np.diag([1.0, -1.0, -1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Camera:
    """No distortion. Axes: x right, y down, z forward. Pixel centres lie at (column + 0.5, row + 0.5)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    world_to_camera: np.ndarray  # [4, 4] float64, rigid

    @property
    def rotation(self) -> np.ndarray:
        """[3, 3], world to camera."""
        return self.world_to_camera[:3, :3]

    @property
    def position(self) -> np.ndarray:
        """[3], the lens in the world."""
        return -self.rotation.T @ self.world_to_camera[:3, 3]

    @property
    def intrinsics(self) -> np.ndarray:
        """[3, 3]."""
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @property
    def blender_pose(self) -> np.ndarray:
        """[4, 4] camera-to-world with Blender's camera axes: a `transform_matrix`."""
        return np.linalg.inv(self.world_to_camera) @ _FLIP_Y_AND_Z

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixel positions [N, 2] and depths [N] of world points [N, 3]."""
        local = self.rotation @ points.T  # numpy is slow on rows of three
        local += self.world_to_camera[:3, 3:]
        pixels = local[:2] / np.maximum(local[2], 1e-12)
        pixels *= [[self.fx], [self.fy]]
        pixels += [[self.cx], [self.cy]]
        return pixels.T, local[2]

    def rays(self, x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        """[..., 3] in the world, each of depth 1, through pixel positions that broadcast. float32 stays float32."""
        x, y = np.asarray(x - float(self.cx)) / float(self.fx), np.asarray(y - float(self.cy)) / float(self.fy)
        right, down, forward = self.rotation.astype(x.dtype)
        return x[..., None] * right + (y[..., None] * down + forward)

    def pixel_rays(self) -> np.ndarray:
        """[H, W, 3] float32."""
        x, y = (np.arange(side, dtype=np.float32) + 0.5 for side in (self.width, self.height))
        return self.rays(x, y[:, None])

    def resized(self, width: int, height: int) -> Camera:
        x, y = width / self.width, height / self.height
        return Camera(width, height, self.fx * x, self.fy * y, self.cx * x, self.cy * y, self.world_to_camera)

    def cropped(self, left: int, top: int, width: int, height: int) -> Camera:
        return replace(self, width=width, height=height, cx=self.cx - left, cy=self.cy - top)

    def in_frame(self, origin: np.ndarray, unit: float) -> Camera:
        """This camera in a world where the point p has become (p - origin) / unit."""
        pose = self.world_to_camera.copy()
        pose[:3, 3] = (pose[:3, 3] + self.rotation @ origin) / unit
        return replace(self, world_to_camera=pose)

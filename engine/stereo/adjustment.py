"""Bundle adjustment on aligned patches: poses and focal lengths, finer than features give them."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ..geometry.camera import Camera
from .options import StereoOptions
from .patches import Alignment, align_patches
from .pictures import Pictures

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Corrections:
    """What was wrong with each of V cameras. It holds for that camera at any size and crop."""

    motions: np.ndarray  # [V, 4, 4] rigid, applied in the camera's frame
    zooms: np.ndarray  # [V] factors on the focal length

    @classmethod
    def none(cls, count: int) -> Corrections:
        return cls(np.tile(np.eye(4), (count, 1, 1)), np.ones(count))

    def applied(self, cameras: list[Camera], unit: float = 1.0) -> list[Camera]:
        """`unit` is the length in the cameras' world of what the corrections count as 1."""
        motions = self.motions.copy()
        motions[:, :3, 3] *= unit
        return [
            replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom, world_to_camera=motion @ camera.world_to_camera)
            for camera, motion, zoom in zip(cameras, motions, self.zooms.tolist(), strict=True)
        ]


def adjust_cameras(
    pictures: Pictures, points: np.ndarray, normals: np.ndarray, views: np.ndarray, zoom: bool, options: StereoOptions
) -> Corrections:
    """On patches at `points` [N, 3], which the `views` [N, K] show. Focal lengths change only with `zoom`."""
    corrections = none = Corrections.none(len(pictures.cameras))
    misfits = []
    for _ in range(options.adjustments):
        cameras = corrections.applied(pictures.cameras)
        found = align_patches(pictures._replace(cameras=cameras), points, normals, views, options)
        points = points + found.shift[:, None] * normals
        used = (found.agreeing >= options.adjusted_agreeing)[:, None] & found.force.any(-1)
        if not used.any():
            break
        misfit = np.linalg.norm(found.force[used], axis=1) / np.trace(found.stiffness[used], axis1=1, axis2=2)
        log.info("Patches lie %.3f pixels from where their photos show them", typical := np.median(misfit))
        misfits.append(typical)
        step = _solve(cameras, points, views, found, used, 1 / (1 + (misfit / (2 * typical)) ** 2), zoom, options)
        corrections = Corrections(step.motions @ corrections.motions, step.zooms * corrections.zooms)
    # Features all over the frame have fixed the poses. On the subject alone, they drift unless they were clearly off.
    return corrections if misfits and misfits[-1] < options.worthwhile * misfits[0] else none


def _solve(
    cameras: list[Camera],
    points: np.ndarray,
    views: np.ndarray,
    found: Alignment,
    used: np.ndarray,
    trust: np.ndarray,
    zoom: bool,
    options: StereoOptions,
) -> Corrections:
    """One Gauss-Newton step, with the points eliminated. A camera has a turn, a shift and a zoom: 7 unknowns."""
    point, view, count = np.nonzero(used)[0], views[used], len(cameras)
    poses, focal = np.array([camera.world_to_camera for camera in cameras]), np.array([c.fx for c in cameras])
    local = np.einsum("mij,mj->mi", poses[view, :3, :3], points[point]) + poses[view, :3, 3]
    ray = local[:, :2] / local[:, 2:]
    by_local = (
        np.dstack([np.broadcast_to(np.eye(2), (len(ray), 2, 2)), -ray]) * (focal[view] / local[:, 2])[:, None, None]
    )
    by_camera = np.dstack([np.cross(local[:, None], by_local), by_local, zoom * ray * focal[view, None]])

    def blocks(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.bsr_matrix:
        return sparse.bsr_matrix((values, columns, np.arange(len(values) + 1)), (len(values) * values.shape[1], width))

    for_camera = blocks(by_camera, view, 7 * count)
    for_point = blocks(by_local @ poses[view, :3, :3], point, 3 * len(points))
    stiffness = blocks(found.stiffness[used] * trust[:, None, None], np.arange(len(view)), 2 * len(view))
    force = (found.force[used] * trust[:, None]).ravel()

    own = np.zeros((len(points), 3, 3))
    np.add.at(own, point, for_point.data.transpose(0, 2, 1) @ stiffness.data @ for_point.data)
    own += np.eye(3) * (options.point_damping * np.trace(own, axis1=1, axis2=2) + 1e-9)[:, None, None]
    coupling = for_camera.T @ stiffness @ for_point
    through_points = coupling @ blocks(np.linalg.inv(own), np.arange(len(points)), 3 * len(points))
    system = (for_camera.T @ stiffness @ for_camera - through_points @ coupling.T).toarray()
    wanted = for_camera.T @ force - through_points @ (for_point.T @ force)
    # What the patches leave open, such as the whole world's place, stays as it is.
    system += np.eye(7 * count) * options.camera_damping * np.trace(system) / len(system)
    step = np.linalg.solve(system, wanted).reshape(count, 7)
    motions = np.tile(np.eye(4), (count, 1, 1))
    motions[:, :3, :3], motions[:, :3, 3] = Rotation.from_rotvec(step[:, :3]).as_matrix(), step[:, 3:6]
    return Corrections(motions, np.exp(step[:, 6]))

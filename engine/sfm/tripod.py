"""Bundle adjustment that holds the photos of a tripod on their circles, which COLMAP's cannot.

A subject alone fills too little of the frame to tell a turn of the camera from a shift. On a circle one angle remains.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from ..geometry.turntable import Circle, find_circles
from .features import Features
from .options import OPTIONS
from .sparse import Sparse


def tripod_circles(model: Sparse) -> list[Circle]:
    """Each with the photos that miss it only as much as a weak pose does."""
    circles: list[Circle] = []
    for circle in find_circles(model.known_poses()):
        near = model.posed[circle.misses(model.poses[model.posed]) < OPTIONS.loose_pose].tolist()
        near = [n for n in near if circle.photos[0] - 2 <= n <= circle.photos[-1] + 2]
        circles.append(replace(circle, photos=[n for n in near if not any(n in other.photos for other in circles)]))
    return [circle for circle in circles if len(circle.photos) > 2]


def adjust_on_circles(model: Sparse, features: list[Features], lenses: np.ndarray, refine_focal: bool) -> Sparse | None:
    """None without a tripod, or if the matches object, as when the turntable wobbles. `lenses` [N] numbers them."""
    _, photo, feature = model.observations.T
    starts = np.cumsum([0, *(len(each.positions) for each in features)])
    seen = np.concatenate([each.positions for each in features])[starts[photo] + feature]
    held, count = None, 0
    while len(model.points):  # Weak poses come nearer to their circle once their neighbours are held on it.
        circles, before = tripod_circles(model), count
        count = sum(len(circle.photos) for circle in circles)
        if count <= before or (adjusted := _held(model, circles, seen, lenses, refine_focal)) is None:
            break
        model = held = adjusted
    return held


def _held(
    model: Sparse, circles: list[Circle], seen: np.ndarray, lenses: np.ndarray, refine_focal: bool
) -> Sparse | None:
    """`seen` [M, 2] is where the observations lie."""
    loose_cost = _cost(_project(model, seen)[0])
    poses = model.poses.copy()
    for circle in circles:
        poses[circle.photos] = [circle.axis.turned(circle.pose, a) for a in circle.angles(poses[circle.photos])]
    model, damping = replace(model, poses=poses), 1e-4
    cost = _cost(_project(model, seen)[0])
    for _ in range(OPTIONS.iterations[2]):
        freedoms = _freedoms(model, circles, lenses, refine_focal)
        camera_steps, point_steps = _step(model, seen, freedoms, damping)
        trial = _moved(model, circles, camera_steps, point_steps)
        trial_cost = _cost(_project(trial, seen)[0])
        if trial_cost >= cost:
            damping *= 10
            continue
        model, gain, cost, damping = trial, 1 - trial_cost / cost, trial_cost, max(damping / 10, 1e-9)
        if gain < 1e-5:
            break
    return model if cost < OPTIONS.circle_misfit * loose_cost else None


def _cost(errors: np.ndarray) -> float:
    return float(np.log1p((errors**2).sum(1) / OPTIONS.loss_scale**2).sum())


def _project(model: Sparse, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Errors [M, 2], and their slopes by a camera's turn, shift, focal length and radial term [M, 2, 8] and by the
    point [M, 2, 3]."""
    point, photo, _ = model.observations.T
    poses, (focal, radial) = model.poses[photo], model.lenses[photo][:, [2, 5]].T[..., None]
    local = np.einsum("mij,mj->mi", poses[:, :3, :3], model.points[point]) + poses[:, :3, 3]
    depth = np.maximum(local[:, 2:], 1e-9)
    ray = local[:, :2] / depth
    square = (ray**2).sum(1, keepdims=True)
    gain = 1 + radial * square
    by_ray = focal[..., None] * (gain[..., None] * np.eye(2) + 2 * radial[..., None] * ray[:, :, None] * ray[:, None])
    by_local = np.dstack([by_ray, -by_ray @ ray[..., None]]) / depth[..., None]
    by_camera = np.dstack([np.cross(local[:, None], by_local), by_local, gain * ray, focal * square * ray])
    return focal * gain * ray + model.lenses[photo, 3:5] - seen, by_camera, by_local @ poses[:, :3, :3]


def _freedoms(model: Sparse, circles: list[Circle], lenses: np.ndarray, refine_focal: bool) -> sparse.csr_matrix:
    """[N * 8, F]: the ways in which the cameras may change."""
    count, columns = len(model.poses), []

    def add(photos: np.ndarray | list[int], changes: np.ndarray) -> None:  # [8], or [photos, 8]
        column = np.zeros((count, 8))
        column[photos] = changes
        columns.append(sparse.csc_matrix(column.reshape(-1, 1)))

    for photo in np.setdiff1d(model.posed, [photo for circle in circles for photo in circle.photos]):
        for change in np.eye(8)[:6]:
            add([photo], change)
    for circle in circles:
        poses = model.poses[circle.photos]
        axis = Circle.through(dict(enumerate(poses)), list(range(len(poses)))).axis
        for change in np.eye(8)[:6]:  # the tripod moves, or the subject on the turntable
            add(circle.photos, change)
            add(circle.photos, _seen_from(poses, change[:3], change[3:6]))
        turns = _seen_from(poses, axis.direction, np.cross(axis.point, axis.direction))
        for photo, turn in zip(circle.photos, turns, strict=True):
            add([photo], turn)
    for lens in np.unique(lenses[model.posed]):
        for change in np.eye(8)[6 if refine_focal else 7 :]:
            add(np.flatnonzero(lenses == lens), change)
    return sparse.hstack(columns).tocsr()


def _seen_from(poses: np.ndarray, turn: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """[N, 8]: a small motion of the world, in each camera's frame."""
    turns = poses[:, :3, :3] @ turn
    return np.c_[turns, poses[:, :3, :3] @ shift + np.cross(poses[:, :3, 3], turns), np.zeros((len(poses), 2))]


def _step(model: Sparse, seen: np.ndarray, freedoms: sparse.csr_matrix, damping: float) -> tuple[np.ndarray, ...]:
    """Levenberg and Marquardt's, by Schur's complement: for the cameras [N, 8] and the points [P, 3]."""
    errors, by_camera, by_point = _project(model, seen)
    point, photo, _ = model.observations.T
    weights = 1 / np.sqrt(1 + (errors**2).sum(1) / OPTIONS.loss_scale**2)[:, None, None]
    errors, by_point, rows = (errors * weights[:, 0]).ravel(), by_point * weights, np.arange(len(errors) + 1)
    cameras = sparse.bsr_matrix((by_camera * weights, photo, rows), (len(errors), 8 * len(model.poses)))
    points = sparse.bsr_matrix((by_point, point, rows), (len(errors), model.points.size))
    blocks = np.zeros((len(model.points), 3, 3))
    np.add.at(blocks, point, by_point.swapaxes(1, 2) @ by_point)
    blocks += np.eye(3) * (damping * np.trace(blocks, axis1=1, axis2=2) + 1e-12)[:, None, None]
    inverse = sparse.bsr_matrix((np.linalg.inv(blocks), rows[: len(blocks)], rows[: len(blocks) + 1]))
    coupling = cameras.T @ points
    reduced = freedoms.T @ (cameras.T @ cameras - coupling @ inverse @ coupling.T) @ freedoms
    slope = freedoms.T @ (cameras.T @ errors - coupling @ (inverse @ (points.T @ errors)))
    matrix = reduced.toarray()
    matrix += np.diag(damping * np.abs(matrix.diagonal()) + 1e-9)
    camera_steps = freedoms @ np.linalg.solve(matrix, -slope)
    return camera_steps.reshape(-1, 8), -(inverse @ (points.T @ (errors + cameras @ camera_steps))).reshape(-1, 3)


def _moved(model: Sparse, circles: list[Circle], camera_steps: np.ndarray, point_steps: np.ndarray) -> Sparse:
    twists = np.zeros_like(model.poses)
    twists[:, :3, :3], twists[:, :3, 3] = np.cross(np.eye(3), camera_steps[:, None, :3]), camera_steps[:, 3:6]
    poses, lenses = expm(twists) @ model.poses, model.lenses.copy()
    lenses[:, [2, 5]] += camera_steps[:, 6:]
    for photos in (circle.photos for circle in circles):  # a step along a circle's tangent leaves it a little
        circle = Circle.through(dict(enumerate(poses)), photos)
        poses[photos] = [circle.axis.turned(circle.pose, angle) for angle in circle.angles(poses[photos])]
    return replace(model, poses=poses, lenses=lenses, points=model.points + point_steps)

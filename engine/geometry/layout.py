"""The scene's layout from cameras and sparse points: where the subject is, the table, and which way is up."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .camera import Camera
from .options import OPTIONS


@dataclass(frozen=True, eq=False)
class Plane:
    normal: np.ndarray  # [3], unit, towards the cameras
    height: float  # points p of the plane have normal · p = height

    def above(self, points: np.ndarray) -> np.ndarray:
        return points @ self.normal - self.height


@dataclass(frozen=True, eq=False)
class Table(Plane):
    wide: bool  # or else only a card shows it, which may as well turn with the subject


def framed_sphere(cameras: list[Camera]) -> tuple[np.ndarray, float]:
    """The point [3] that the cameras aim at, and half the typical photo's longest side at that point."""
    positions = np.array([c.position for c in cameras])
    centre = meeting_point(positions, np.array([c.rotation[2] for c in cameras]))
    half_sides = np.array([max(c.width / c.fx, c.height / c.fy) / 2 for c in cameras])
    return centre, float(np.median(np.linalg.norm(positions - centre, axis=1) * half_sides))


def meeting_point(positions: np.ndarray, axes: np.ndarray, rounds: int = 5) -> np.ndarray:
    """The point [3] nearest to the lines through `positions` [N, 3] along `axes` [N, 3]."""
    across = np.eye(3) - axes[:, :, None] * axes[:, None, :] / (axes**2).sum(1)[:, None, None]  # [N, 3, 3]
    centre, weights = positions.mean(0), np.ones(len(positions))
    for _ in range(rounds):  # reweighted, so that a few stray photos do not pull the centre away
        system = across * weights[:, None, None]
        offset = np.einsum("nij,nj->i", system, positions - centre)
        centre = centre + np.linalg.lstsq(system.sum(0), offset, rcond=1e-6)[0]
        miss = np.linalg.norm(np.einsum("nij,nj->ni", across, positions - centre), axis=1)
        weights = 1 / (1 + (miss / (2 * np.median(miss) + 1e-30)) ** 2)
    return centre


def find_table(
    cameras: list[Camera], points: np.ndarray | None, *, up: np.ndarray | None = None, any_width: bool = False
) -> Table | None:
    """The plane that holds many points, with the cameras above it and next to nothing beneath.

    It faces about `up` [3], if that is given. A scale bar that lies there is enough if the subject has more points,
    and with `any_width` in any case.
    """
    centre, radius = framed_sphere(cameras)
    if points is None:
        return None
    points = points[np.linalg.norm(points - centre, axis=1) < OPTIONS.table_reach * radius]
    if len(points) < OPTIONS.table_points[0]:
        return None
    rng = np.random.default_rng(0)
    points = rng.permutation(points)[: OPTIONS.table_points[1]]
    positions = np.array([c.position for c in cameras])
    tolerance = OPTIONS.table_tolerance * radius

    lowest = np.argsort(points @ (positions.mean(0) - centre if up is None else up))[: len(points) // 5]
    # A card has too few points for three of them to be drawn from all.
    drawn = [rng.choice(among, (3, OPTIONS.table_trials // 2)) for among in (len(points), lowest)]
    corners = points[np.hstack(drawn)]  # [3, trials, 3]
    normals = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    lengths = np.linalg.norm(normals, axis=1)
    normals, anchors = normals[lengths > 0] / lengths[lengths > 0, None], corners[0, lengths > 0]
    normals *= np.sign(((positions.mean(0) - anchors) * normals).sum(1))[:, None]
    heights = (normals * anchors).sum(1)
    above = points @ normals.T - heights  # [P, trials]
    depth, cost = OPTIONS.table_beneath
    support = (np.abs(above) < tolerance).sum(0) - cost * (above < -depth * tolerance).sum(0)
    support[(positions @ normals.T > heights).mean(0) < OPTIONS.table_cameras] = 0
    if up is not None:
        support[normals @ up < np.cos(np.radians(OPTIONS.round_tilt))] = 0
    if support.max(initial=0) < max(OPTIONS.table_inliers, OPTIONS.table_support * len(points)):
        return None

    plane = Plane(normals[support.argmax()], float(heights[support.argmax()]))
    for _ in range(4):
        inliers = points[np.abs(plane.above(points)) < tolerance]
        spread, directions = np.linalg.eigh(np.cov(inliers.T))
        normal = directions[:, 0] * np.sign(directions[:, 0] @ plane.normal)
        plane = Plane(normal, float(normal @ inliers.mean(0)))
        tolerance = min(tolerance, 4 * np.sqrt(max(spread[0], 0)) + 1e-6 * radius)
    standing = points[plane.above(points) > OPTIONS.table_gap * radius]
    wide = np.sqrt(max(spread[1], 0)) > OPTIONS.table_extent * radius
    if not (any_width or wide or len(standing) > len(inliers)):
        return None
    # A line of print around a plain mug lies in a plane too, but not beside the rest of the print.
    gaps = KDTree(standing @ directions[:, 1:]).query(inliers @ directions[:, 1:])[0]
    beside = np.mean(gaps > OPTIONS.table_gap * radius) > OPTIONS.table_beside
    return Table(plane.normal, plane.height, bool(wide)) if beside else None


def find_up(cameras: list[Camera], photo_ups: np.ndarray, table: Plane | None) -> np.ndarray:
    """The world's up [3]. `photo_ups` [N, 2] is each photo's up, x right and y down on the sensor.

    People tilt a camera up and down freely but keep it level, so up is square to all the photos' horizontals.
    """
    rotations = np.array([c.rotation[:2] for c in cameras])  # [N, 2, 3]
    ups = np.einsum("ni,nij->nj", photo_ups, rotations)
    horizontals = np.einsum("ni,nij->nj", photo_ups[:, ::-1] * [-1, 1], rotations)
    mean_up = ups.mean(0) / (np.linalg.norm(ups.mean(0)) + 1e-12)
    up = mean_up
    for _ in range(10):
        weights = 1 / (1 + (horizontals @ up / OPTIONS.camera_roll) ** 2)
        scatter = (horizontals.T * weights) @ horizontals / weights.sum()
        up = np.linalg.eigh(scatter - OPTIONS.mean_up_weight * np.outer(mean_up, mean_up))[1][:, 0]
        up = up if up @ mean_up >= 0 else -up
    return table.normal if table is not None and table.normal @ up > np.cos(np.radians(OPTIONS.table_tilt)) else up


def upright_frame(
    cameras: list[Camera], photo_ups: np.ndarray, points: np.ndarray, up: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rotation, origin and unit such that rotation @ (p - origin) / unit stands the subject up at the origin.

    The origin lies on the table if there is one. The first camera looks at the front, along +Y. `up` [3] is given
    where a table is not to decide it.
    """
    centre, radius = framed_sphere(cameras)
    table = find_table(cameras, points, up=up)
    up = find_up(cameras, photo_ups, table) if up is None else up
    if table is not None and table.normal @ up > 0.999:
        centre = centre - table.above(centre) * up
    away = centre - cameras[0].position
    right = max(np.cross(away / np.linalg.norm(away), up), 0.01 * cameras[0].rotation[0], key=lambda v: float(v @ v))
    right = right - (right @ up) * up
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(up, right), up]), centre, radius

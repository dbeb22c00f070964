"""Finds flips and moves: the photos before and after one share points of the table, but not of the subject."""

from itertools import combinations

import cv2
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ..geometry.layout import Plane, find_table, framed_sphere
from .options import OPTIONS
from .sparse import Sparse


def table_under(model: Sparse, photos: np.ndarray) -> Plane | None:
    """Of these photos of one placing. A card that lies there is enough to tell it."""
    if len(known := [row for row in model.tables[photos] if row.any()]):
        return Plane(known[0][:3], float(known[0][3]))
    return find_table([model.camera(photo) for photo in photos], model.points[model.seen_by(photos)], any_width=True)


def subject_points(model: Sparse, photos: np.ndarray, reach: float = 1.0) -> np.ndarray:
    """[P] bool: what these photos show within `reach` framed radii of their aim, above the table and its cards."""
    (centre, radius), table = framed_sphere([model.camera(photo) for photo in photos]), table_under(model, photos)
    seen = model.seen_by(photos) & (np.linalg.norm(model.points - centre, axis=1) < reach * radius)
    return seen if table is None else seen & (table.above(model.points) > OPTIONS.card_height * radius)


def placings(model: Sparse) -> np.ndarray:
    """[N]: the same number, from 0, for photos that agree on where the subject is; -1 for those that cannot tell."""
    posed, count = model.posed, len(model.groups)
    point, photo, _ = model.observations[subject_points(model, posed, OPTIONS.core_reach)[model.observations[:, 0]]].T
    sees = coo_matrix((np.ones(len(point)), (photo, point)), (count, len(model.points))).tocsr()
    shared = (sees @ sees.T).toarray()
    own = shared.diagonal().copy()
    telling = own >= OPTIONS.telling_points
    linked = (shared >= OPTIONS.linking_share * np.sqrt(np.outer(own, own))) & np.outer(telling, telling)
    parts = connected_components(linked | np.outer(model.fixed, model.fixed))[1]
    large = [part for part in dict.fromkeys(parts[posed]) if (parts == part).sum() >= OPTIONS.smallest_placing]
    if len(large) < 2:
        return np.minimum(model.groups, 0)
    groups = np.array([large.index(part) if part in large else -1 for part in parts])
    known = np.flatnonzero(groups >= 0)
    for index in posed[(groups[posed] < 0) & ~telling[posed]]:  # a plain side, posed by the table
        around = known[np.clip(np.searchsorted(known, index) + np.array([-1, 0]), 0, len(known) - 1)]
        if groups[around[0]] == groups[around[1]]:
            groups[index] = groups[around[0]]
    return groups


def subject_moved(before: Sparse, after: Sparse) -> bool:
    """Whether the placings that are the groups of `before` were true ones, by what joining them gave.

    A subject with plain sides falls apart into placings too, and one with the same print twice even joins wrongly.
    """
    members = [np.flatnonzero(before.groups == group) for group in range(before.groups.max() + 1)]
    joined = [photos[after.groups[photos] == 0] for photos in members]
    # [3, 3] from the one world to the other, by a photo of each placing
    turns = [after.poses[own[0], :3, :3].T @ before.poses[own[0], :3, :3] if len(own) else None for own in joined]
    cameras = [before.camera(photo) for photo in before.posed]
    up = np.mean([camera.position for camera in cameras], axis=0) - framed_sphere(cameras)[0]
    for first, second in combinations(range(len(members)), 2):
        # Photos from so nearly the same side should have shared the subject's points.
        cosines = before.poses[members[first], 2, :3] @ before.poses[members[second], 2, :3].T
        alike = (cosines > np.cos(np.radians(OPTIONS.alike_angle))).any(0).mean() > OPTIONS.alike_share
        one, other = turns[first], turns[second]
        if one is None or other is None:
            moved = alike and (one is not None or other is not None)
        else:
            tilted = (one @ up) @ (other @ up) < np.cos(np.radians(OPTIONS.alike_angle)) * (up @ up)
            moved = tilted or (alike and not _same_places(before, after, np.r_[joined[first], joined[second]]))
        if moved:
            return True
    return False


def _same_places(first: Sparse, second: Sparse, photos: np.ndarray) -> bool:
    """Whether these cameras stand alike in both, whatever their frames."""
    shapes = [pdist([model.camera(photo).position for photo in photos]) for model in (first, second)]
    return bool(np.abs(shapes[0] / shapes[0].mean() - shapes[1] / shapes[1].mean()).max() < OPTIONS.same_place)


def subject_regions(model: Sparse, photos: np.ndarray) -> list[np.ndarray]:
    """For each of these photos of one placing [h, w] bool: around the subject's points."""
    points = model.points[subject_points(model, photos)]
    if len(points) > OPTIONS.telling_points:  # without the lone ones, which are false matches
        gaps = KDTree(points).query(points, 6)[0][:, -1]
        points = points[gaps < 4 * np.median(gaps)]
    regions = []
    for photo in photos:
        camera = model.camera(photo)
        zoom = OPTIONS.room_side / max(camera.width, camera.height)
        region = np.zeros((round(zoom * camera.height), round(zoom * camera.width)), np.uint8)
        if len(points) > 2:
            pixels = (zoom * camera.project(points)[0]).clip(-1e4, 1e4).astype(np.int32)
            cv2.fillConvexPoly(region, cv2.convexHull(pixels), (1,))
        regions.append(cv2.dilate(region, np.ones((9, 9), np.uint8)) > 0)
    return regions

"""A depth map for each photo, of which only what other photos confirm is kept."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..geometry.camera import Camera
from ..geometry.projection import direction, project, projections_of
from ..geometry.triangles import unit_vectors
from ..geometry.volume import Volume
from ..jit.kernels import inline, serial_kernel
from ..jit.threads import for_slices, in_threads
from .options import StereoOptions
from .patchmatch import SCRATCH, UNMATCHED, Matching, sweep
from .pictures import SUBJECT, Patch, Pictures, layout_of


class Depths(NamedTuple):
    """The pixels of all depth maps, row after row and view after view."""

    projections: np.ndarray  # [V, 3, 4]
    positions: np.ndarray  # [V, 3] float32
    layout: np.ndarray  # [V, 3] first pixel, width, height
    points: np.ndarray  # [P, 3] float32 in the world
    normals: np.ndarray  # [P, 3] float32; zero where the depth is not known

    @property
    def known(self) -> np.ndarray:
        return self.normals.any(1)


def measure_depths(
    pictures: Pictures, hull: Volume, pixel: float, options: StereoOptions, progress: Callable[[float], None]
) -> Depths:
    """`pixel` is the width of one of the fit's pixels at the subject."""
    partners, hull = choose_partners(pictures.cameras, options), hull.with_far_distances(options.hull_slack)
    found: list[tuple[Camera, np.ndarray, np.ndarray] | None] = [None] * len(partners)
    size_before = 0
    for number, (size, map_size, sweeps) in enumerate(options.levels):
        level = pictures.at_pixel(pixel / size)
        if number and len(level.pixels) < options.least_gain * size_before:
            break
        size_before = len(level.pixels)
        cameras = pictures.cameras_at(pixel / map_size)
        match = partial(_match, level, hull, sweeps, options)
        for view, result in enumerate(in_threads(match, range(len(cameras)), cameras, partners, list(found))):
            found[view] = result
            progress((number + (view + 1) / len(cameras)) / len(options.levels))
    maps = zip(*filter(None, found), strict=True)
    points, normals = zip(*in_threads(partial(_in_world, options=options), *maps), strict=True)
    positions = np.array([camera.position for camera in cameras], np.float32)
    return Depths(projections_of(cameras), positions, layout_of(cameras), *map(np.concatenate, (points, normals)))


def confirmed(depths: Depths, pixel: float, options: StereoOptions) -> Depths:
    """Without the depths that too few other photos share.

    A highlight or a mirror image also matches between neighbouring photos, at a false depth, but in no others.
    """
    known, normals = np.flatnonzero(depths.known), depths.normals.copy()
    agreeing, facing = count_agreeing(depths, depths.points[known], normals[known], options.agreement * pixel, options)
    normals[known[agreeing < np.maximum(options.confirmations + 1, options.quorum * facing)]] = 0
    return depths._replace(normals=normals)


def choose_partners(cameras: list[Camera], options: StereoOptions) -> list[np.ndarray]:
    """For each camera the nearest others that see the subject from a different enough side."""
    sides = unit_vectors(np.array([camera.position - SUBJECT for camera in cameras]))
    angles = np.degrees(np.arccos((sides @ sides.T).clip(-1, 1)))
    partners = []
    for view in range(len(cameras)):
        chosen = [view]
        for other in np.argsort(angles[view], kind="stable"):
            fresh = angles[other, chosen].min() >= options.least_angle
            if fresh and angles[view, other] <= options.greatest_angle and len(chosen) <= options.partners:
                chosen.append(other)
        partners.append(np.array(chosen[1:], np.int64))
    return partners


def _match(
    pictures: Pictures,
    hull: Volume,
    sweeps: int,
    options: StereoOptions,
    view: int,
    camera: Camera,
    partners: np.ndarray,
    coarser: tuple[Camera, np.ndarray, np.ndarray] | None,
) -> tuple[Camera, np.ndarray, np.ndarray]:
    """`camera`, and the planes [H, W, 3] and correlations [H, W] of its depth map."""
    depth_range = hull.depth_range(camera, options.hull_slack)
    limits = np.divide(1, depth_range, out=np.zeros_like(depth_range), where=depth_range.all(-1, keepdims=True))
    planes = np.zeros((camera.height, camera.width, 3), np.float32)
    planes[..., 0] = limits[..., 0]
    if coarser is not None:
        _carry_over(*coarser, planes)
    patch = Patch.of(options.patch_radius * camera.fx / pictures.cameras[view].fx, options.noise)
    # From (column, row, 1, inverse depth) to homogeneous points of the world, then into each picture.
    to_world = np.linalg.inv(np.vstack([projections_of([camera])[0], [0, 0, 0, 1]]))
    transfers = (projections_of([pictures.cameras[other] for other in (view, *partners)]) @ to_world).astype(np.float32)
    matching = Matching(
        *pictures[:2], view, partners, transfers[1:], transfers[0], patch, options.steepest / camera.fx, options.settled
    )
    scores, scratch = np.full(planes.shape[:2], 2 * UNMATCHED), np.empty(SCRATCH, np.float32)
    pairs = np.zeros((*scores.shape, 2), np.int64)
    random = np.random.default_rng([view, camera.width, sweeps])
    for turn in range(sweeps if len(partners) > 1 else 0):
        dice = 2 * random.random((*scores.shape, 7), np.float32) - 1
        sweep(
            matching, limits, planes, scores, pairs, dice, (-1) ** turn, 0.7**turn * (0.5 if coarser else 1.0), scratch
        )
    return camera, planes, scores


def _carry_over(camera: Camera, coarse: np.ndarray, scores: np.ndarray, planes: np.ndarray) -> None:
    """Put the matched planes of a coarser depth map into `planes` [H, W, 3]."""
    scale = np.array([camera.width / planes.shape[1], camera.height / planes.shape[0]])
    places = (np.dstack(np.meshgrid(np.arange(planes.shape[1]), np.arange(planes.shape[0]))) + 0.5) * scale
    column, row = np.moveaxis(places.astype(int), -1, 0)
    nearness, slopes = coarse[row, column, :1], coarse[row, column, 1:]
    nearness = nearness + (slopes * (places % 1 - 0.5)).sum(-1, keepdims=True)
    np.copyto(planes, np.dstack([nearness, slopes * scale]), where=scores[row, column, None] > 0)


def _in_world(camera: Camera, planes: np.ndarray, scores: np.ndarray, options: StereoOptions) -> tuple[np.ndarray, ...]:
    """Points and normals [H · W, 3]; the normal is zero where the match is poor."""
    matched = (scores > options.least_correlation).ravel()
    row, column = np.divmod(np.flatnonzero(matched), camera.width)
    nearness, right, down = planes.reshape(-1, 3)[matched].T
    x, y = column + 0.5 - camera.cx, row + 0.5 - camera.cy
    points, normals = np.zeros((2, len(matched), 3), np.float32)
    rays = np.column_stack([x / camera.fx, y / camera.fy, np.ones(len(x))])
    points[matched] = camera.position + rays / nearness[:, None] @ camera.rotation
    away = np.column_stack([right * camera.fx, down * camera.fy, nearness - right * x - down * y])
    normals[matched] = -unit_vectors(away) @ camera.rotation
    return points, normals


def count_agreeing(
    depths: Depths, points: np.ndarray, normals: np.ndarray, tolerance: float, options: StereoOptions
) -> np.ndarray:
    """[2, N] how many depth maps have a like surface at each of `points` [N, 3], and how many face it unhindered."""
    counts = np.zeros((len(points), 2), np.int32)
    count = partial(_count_agreeing, depths, tolerance, math.cos(math.radians(options.agreement_angle)))
    for_slices(count, points.astype(np.float32), normals.astype(np.float32), counts)
    return counts.T


@serial_kernel
def _count_agreeing(
    depths: Depths, tolerance: float, least_cosine: float, points: np.ndarray, normals: np.ndarray, counts: np.ndarray
) -> None:
    for view in range(len(depths.layout)):
        for i in range(len(points)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            dx, dy, dz, _ = direction(depths.positions, view, x, y, z)
            facing = dx * normals[i, 0] + dy * normals[i, 1] + dz * normals[i, 2]
            if facing < 0.1:
                continue
            at, height, _ = height_above(depths, view, x, y, z)
            counts[i, 1] += facing > 0.5 and (at < 0 or height > -tolerance)
            if at >= 0 and abs(height) < tolerance:
                there = depths.normals[at]
                counts[i, 0] += (
                    there[0] * normals[i, 0] + there[1] * normals[i, 1] + there[2] * normals[i, 2] > least_cosine
                )


@inline
def height_above(depths: Depths, view: int, x: float, y: float, z: float) -> tuple[int, float, float]:
    """The pixel that shows a point, or -1 if its depth is not known; the point's height above that pixel's plane;
    and the cosine between that plane and the view."""
    column, row, _ = project(depths.projections, view, x, y, z)
    if not (-0.5 < column < depths.layout[view, 1] - 0.5 and -0.5 < row < depths.layout[view, 2] - 0.5):
        return -1, 0.0, 0.0
    at = depths.layout[view, 0] + int(row + 0.5) * depths.layout[view, 1] + int(column + 0.5)
    nx, ny, nz = depths.normals[at, 0], depths.normals[at, 1], depths.normals[at, 2]
    if nx == 0 and ny == 0 and nz == 0:
        return -1, 0.0, 0.0
    dx, dy, dz, _ = direction(depths.positions, view, x, y, z)
    height = (x - depths.points[at, 0]) * nx + (y - depths.points[at, 1]) * ny + (z - depths.points[at, 2]) * nz
    return at, height, dx * nx + dy * ny + dz * nz

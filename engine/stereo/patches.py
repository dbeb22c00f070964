"""Small patches of a surface, aligned between the photos that show them (Lucas and Kanade 1981).

How far each patch must move along its normal refines the mesh; what is then left over in each photo refines its pose.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..geometry.camera import Camera
from ..geometry.projection import direction, project, projections_of
from ..geometry.triangles import Mesh, unit_vectors
from ..geometry.zbuffer import draw_mesh
from ..jit.kernels import inline, serial_kernel, worker
from ..jit.sampling import sample
from ..jit.simd import LANES, lane_sums, load, splat, store
from ..jit.threads import for_slices, in_threads
from .options import StereoOptions
from .pictures import SAMPLES, Patch, Pictures, along, without_shading

# The rows of a view's samples in the scratch array, and the columns of what is left over in it.
_VALUE, _RIGHT, _DOWN = 0, SAMPLES, 2 * SAMPLES
_WEIGHT, _XX, _XY, _YY, _X, _Y, _CONTRAST = range(7)


@dataclass(eq=False)
class Alignment:
    shift: np.ndarray  # [N] along each normal
    precision: np.ndarray  # [N] one over the shift's variance; 0 on a plain or unseen surface
    agreeing: np.ndarray  # [N] photos that show the same pattern there
    stiffness: np.ndarray  # [N, K, 2, 2] how firmly each photo places the patch, per pixel squared
    force: np.ndarray  # [N, K, 2] that times the way from where the patch projects to where the photo shows it
    contrast: np.ndarray  # [N, K] of its pattern, over its brightness


class _Aligner(NamedTuple):
    pixels: np.ndarray
    layout: np.ndarray
    projections: np.ndarray
    patch: Patch
    steps: int
    longest_step: float
    least_correlation: float


def choose_views(
    mesh: Mesh, points: np.ndarray, normals: np.ndarray, cameras: list[Camera], options: StereoOptions
) -> np.ndarray:
    """[N, K] the `cameras` that see each of the mesh's `points` [N, 3] best, then -1."""
    views = np.full((len(points), options.patch_views), -1, np.int32)
    merits = np.zeros(views.shape, np.float32)
    projections, positions = projections_of(cameras), np.array([camera.position for camera in cameras], np.float32)
    rows = points.astype(np.float32), normals.astype(np.float32), views, merits
    for view, depth in enumerate(in_threads(lambda camera: draw_mesh(mesh, camera)[0], cameras)):
        _rank(projections, positions, view, depth, cameras[view].fx, options.least_facing, *rows)
    return views


@serial_kernel
def _rank(
    projections: np.ndarray,
    positions: np.ndarray,
    view: int,
    depth: np.ndarray,
    focal: float,
    least_facing: float,
    points: np.ndarray,
    normals: np.ndarray,
    views: np.ndarray,
    merits: np.ndarray,
) -> None:
    for i in range(len(points)):
        dx, dy, dz, _ = direction(positions, view, points[i, 0], points[i, 1], points[i, 2])
        facing = dx * normals[i, 0] + dy * normals[i, 1] + dz * normals[i, 2]
        if facing < least_facing:
            continue
        column, row, distance = project(projections, view, points[i, 0], points[i, 1], points[i, 2])
        if not (1 < column < depth.shape[1] - 2 and 1 < row < depth.shape[0] - 2):
            continue
        if (distance - depth[int(row + 0.5), int(column + 0.5)]) * facing > distance / focal:
            continue
        merit, place = facing * focal / distance, views.shape[1]
        while place and merits[i, place - 1] < merit:
            place -= 1
            if place + 1 < views.shape[1]:
                merits[i, place + 1], views[i, place + 1] = merits[i, place], views[i, place]
        if place < views.shape[1]:
            merits[i, place], views[i, place] = merit, view


def align_patches(
    pictures: Pictures, points: np.ndarray, normals: np.ndarray, views: np.ndarray, options: StereoOptions
) -> Alignment:
    """`views` [N, K] are from `choose_views`."""
    patch = Patch.of(options.aligned_radius * pictures.pixel, options.noise)
    shared = *pictures[:2], projections_of(pictures.cameras), patch
    aligner = _Aligner(*shared, options.alignment_steps, pictures.pixel, options.least_correlation)
    first = unit_vectors(np.cross(normals, np.eye(3)[np.abs(normals).argmin(1)]))
    frames = np.stack([points, first, np.cross(normals, first), normals], 1).astype(np.float32)
    found, left_over = np.zeros((len(points), 3), np.float32), np.zeros((*views.shape, 7), np.float32)

    def work(*rows: np.ndarray) -> None:
        scratch = np.empty((views.shape[1] + 1, 3 * SAMPLES), np.float32), np.empty((views.shape[1], 2, 3), np.float32)
        _align(aligner, *rows, *scratch)

    for_slices(work, frames, views, found, left_over, size=2048)
    stiffness = left_over[..., [[_XX, _XY], [_XY, _YY]]]
    return Alignment(
        found[:, 0], found[:, 1], found[:, 2], stiffness, left_over[..., [_X, _Y]], left_over[..., _CONTRAST]
    )


@serial_kernel
def _align(
    aligner: _Aligner,
    frames: np.ndarray,  # [N, 4, 3] centre, two tangents and normal
    views: np.ndarray,
    found: np.ndarray,  # [N, 3] out: shift, precision, agreeing photos
    left_over: np.ndarray,  # [N, K, 7] out
    samples: np.ndarray,  # [K + 1, 3 · SAMPLES] scratch; the last row takes sums
    motions: np.ndarray,  # [K, 2, 3] scratch: pixels that the patch moves for a step along each of its axes
) -> None:
    for i in range(len(frames)):
        count = 0
        while count < views.shape[1] and views[i, count] >= 0:
            count += 1
        for step in range(aligner.steps if count > 1 else 0):
            for k in range(count):
                left_over[i, k, _CONTRAST] = _read(
                    aligner, views[i, k], frames[i], found[i, 0], samples[k], samples[-1], motions[k]
                )
            variance, agreeing = _compare(samples, count, aligner.least_correlation, left_over[i])
            change, firmness = _along_normal(left_over[i], motions, count)
            found[i, 1], found[i, 2] = firmness / variance, agreeing
            if step + 1 == aligner.steps or firmness == 0:
                break
            found[i, 0] += min(max(change, -aligner.longest_step), aligner.longest_step)


@worker
def _read(
    aligner: _Aligner, view: int, frame: np.ndarray, shift: float, out: np.ndarray, sums: np.ndarray, motion: np.ndarray
) -> float:
    """The patch in one photo and its two slopes, without shading, and scaled to unit length. Gives its contrast."""
    p, offsets = aligner.projections[view], aligner.patch.offsets
    first, second, normal = _turned(p, frame[1]), _turned(p, frame[2]), _turned(p, frame[3])
    x, y, z = _turned(p, frame[0])
    x, y, z = x + p[0, 3] + shift * normal[0], y + p[1, 3] + shift * normal[1], z + p[2, 3] + shift * normal[2]
    for axis, way in enumerate((first, second, normal)):
        motion[0, axis], motion[1, axis] = (way[0] - x / z * way[2]) / z, (way[1] - y / z * way[2]) / z
    for at in range(0, SAMPLES, LANES):
        u, v = load(offsets, at), load(offsets, SAMPLES + at)
        scale = 1.0 / (u * first[2] + v * second[2] + z)
        column, row = (u * first[0] + v * second[0] + x) * scale, (u * first[1] + v * second[1] + y) * scale
        value, right, down = sample(aligner.pixels, aligner.layout, view, column, row)
        store(out, _VALUE + at, value)
        store(out, _RIGHT + at, right)
        store(out, _DOWN + at, down)
    gain, contrast = np.float32(1.0), 0.0
    for at in (_VALUE, _RIGHT, _DOWN):
        a, b = without_shading(aligner.patch, load(out, at), load(out, at + LANES), sums)
        if at == _VALUE:
            brightness = abs(sums[0]) + 1
            store(sums, 0, lane_sums((a * a + b * b,)))
            contrast = np.sqrt(sums[0]) / brightness
            gain = np.float32(1 / np.sqrt(sums[0] + aligner.patch.noise))
        store(out, at, a * gain)
        store(out, at + LANES, b * gain)
    return contrast


@inline
def _turned(p: np.ndarray, v: np.ndarray) -> tuple[Any, Any, Any]:
    return (
        p[0, 0] * v[0] + p[0, 1] * v[1] + p[0, 2] * v[2],
        p[1, 0] * v[0] + p[1, 1] * v[1] + p[1, 2] * v[2],
        p[2, 0] * v[0] + p[2, 1] * v[1] + p[2, 2] * v[2],
    )


@worker
def _compare(samples: np.ndarray, count: int, least_correlation: float, left_over: np.ndarray) -> tuple[float, int]:
    """Fill `left_over` [K, 7] against the photos' common pattern. Returns a sample's variance and how many agree."""
    sums, agreeing, misfit = samples[-1], 0, 0.0
    left_over[:count, _WEIGHT] = 1
    first, second, total = splat(0.0), splat(0.0), 0.0
    for turn in range(3):  # A photo counts as far as it correlates with the others.
        first, second, total = splat(0.0), splat(0.0), 1e-9
        for k in range(count):
            weight = left_over[k, _WEIGHT]
            first, second = first + load(samples[k], 0) * weight, second + load(samples[k], LANES) * weight
            total += weight
        for k in range(count if turn < 2 else 0):
            weight = left_over[k, _WEIGHT]
            a, b = first - load(samples[k], 0) * weight, second - load(samples[k], LANES) * weight
            store(sums, 0, lane_sums((along(samples[k], 0, a, b), a * a + b * b)))
            correlation = sums[0] / np.sqrt(sums[1] + 0.01)
            left_over[k, _WEIGHT] = max(2 * correlation - least_correlation, 0.0) ** 2
            agreeing += turn == 1 and correlation > least_correlation
    first, second = first * (1 / total), second * (1 / total)
    for k in range(count):
        own = samples[k]
        a, b = first - load(own, 0), second - load(own, LANES)
        right, right2, down, down2 = (
            load(own, _RIGHT),
            load(own, _RIGHT + LANES),
            load(own, _DOWN),
            load(own, _DOWN + LANES),
        )
        products = (
            a * a + b * b,
            along(own, _RIGHT, right, right2),
            along(own, _RIGHT, down, down2),
            along(own, _DOWN, down, down2),
            along(own, _RIGHT, a, b),
            along(own, _DOWN, a, b),
        )
        store(sums, 0, lane_sums(products))
        misfit += left_over[k, _WEIGHT] * sums[0]
        for column in range(_XX, _Y + 1):
            left_over[k, column] = left_over[k, _WEIGHT] * sums[column]
    return (misfit / total + 0.02) / SAMPLES, agreeing


@worker
def _along_normal(left_over: np.ndarray, motions: np.ndarray, count: int) -> tuple[float, float]:
    """The step along the normal that best meets the photos' wishes, and its stiffness. The patch is free to slide."""
    uu = uv = un = vv = vn = nn = u = v = n = 0.0
    for k in range(count):
        row, (ux, vx, nx), (uy, vy, ny) = left_over[k], motions[k, 0], motions[k, 1]
        for_u = row[_XX] * ux + row[_XY] * uy, row[_XY] * ux + row[_YY] * uy
        for_v = row[_XX] * vx + row[_XY] * vy, row[_XY] * vx + row[_YY] * vy
        uu, uv = uu + for_u[0] * ux + for_u[1] * uy, uv + for_u[0] * vx + for_u[1] * vy
        un, vn = un + for_u[0] * nx + for_u[1] * ny, vn + for_v[0] * nx + for_v[1] * ny
        vv, nn = (
            vv + for_v[0] * vx + for_v[1] * vy,
            nn + row[_XX] * nx * nx + 2 * row[_XY] * nx * ny + row[_YY] * ny * ny,
        )
        u, v, n = u + row[_X] * ux + row[_Y] * uy, v + row[_X] * vx + row[_Y] * vy, n + row[_X] * nx + row[_Y] * ny
    if uu + vv < 1e-6:
        return 0.0, 0.0
    uu, vv = uu + 1e-4 * (uu + vv), vv + 1e-4 * (uu + vv)  # An edge holds a patch in one direction only.
    determinant = uu * vv - uv * uv
    a, b = (vv * un - uv * vn) / determinant, (uu * vn - uv * un) / determinant
    firmness = max(nn - a * un - b * vn, 1e-9)
    return (n - a * u - b * v) / firmness, firmness

"""The surfels as every camera sees them, packed so that a kernel can look a point up in all views at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.projection import direction, project, projections_of
from ..geometry.triangles import dot, unit_vectors
from ..jit.kernels import for_slices, serial_kernel
from ..raster.interface import Raster, Rasterizer, SurfelShapes
from .calibrated_view import CalibratedView
from .model import Model
from .surface import pixel_rays, pixel_width, see_surface

# Columns of `GBuffers.texels`. Bytes are enough, since every value is averaged over many views.
NORMAL, COLOR, BASIS, FACING = 0, 3, 6, 7
# In pixels: a larger step in depth between neighbours is one surface passing in front of another.
DEPTH_STEP = 6.0
# In pixels: a point further than this from the surface in a view is not the point that the view shows.
DEPTH_TOLERANCE = 3.0
EMPTY, UNKNOWN = np.float32(1e9), np.float32(-1e9)


class GBuffers(NamedTuple):
    """The pixels of all views, row after row and view after view."""

    projections: np.ndarray  # [V, 3, 4] float32, world to (x · z, y · z, z) with pixel centres on whole numbers
    positions: np.ndarray  # [V, 3] float32
    layout: np.ndarray  # [V, 3] int64: first pixel, width, height
    depth: np.ndarray  # [P] float32, EMPTY where nothing is, UNKNOWN in a gap that the mask denies
    texels: np.ndarray  # [P, 8] uint8: world normal, √colour, leading basis, cosine to the ray (0 on a depth step)
    pixel: float  # the width of a pixel at the subject


@dataclass(eq=False)
class Look:
    """What the views agree on at N points."""

    support: np.ndarray  # [N] about the number of views that face the point squarely; the rest means nothing at 0
    normal: np.ndarray  # [N, 3] unit
    color: np.ndarray  # [N, 3] linear
    shares: np.ndarray  # [N, K] how often each basis leads

    @property
    def certainty(self) -> np.ndarray:
        """[N] from 0 where no view sees the point to 1."""
        return np.clip(self.support / 0.1, 0.0, 1.0)

    def mend_normals(self, own: np.ndarray) -> np.ndarray:
        """[N, 3] a mesh's `own` normals, which are the more exact, except where they miss what the surfels show."""
        apart = 1 - dot(own, self.normal)
        share = (self.certainty * apart / (apart + 0.03))[:, None]
        return unit_vectors(own + share * (self.normal - own))


@torch.no_grad()
def render_gbuffers(
    model: Model, calibrated: list[CalibratedView], rasterize: Rasterizer, progress: Callable[[float], None]
) -> GBuffers:
    cameras = [view.camera for view in calibrated]
    pixel = pixel_width(cameras, model.shapes.means.median(0).values.cpu().numpy())
    sizes = np.array([(camera.width, camera.height) for camera in cameras], np.int64)
    ends = np.cumsum(sizes.prod(1))
    starts = ends - sizes.prod(1)
    depths, texels = np.empty(ends[-1], np.float32), np.zeros((ends[-1], 8), np.uint8)
    features = torch.cat([model.materials()[:, :3], model.weights], 1)
    for index, (view, camera) in enumerate(zip(calibrated, cameras, strict=True)):
        surface = see_surface(model.shapes, features, camera, partial(_front_only, rasterize, pixel))
        covered = (surface.alpha > 0.5).cpu().numpy()
        mask = view.mask.float().numpy() if view.mask is not None and view.exact_mask else None
        if mask is not None:
            covered &= (mask > 0.02) | (view.trust.numpy() == 0)  # Behind a boxed-out object the mask is 0 too.
        depth = np.where(covered, surface.depth.cpu().numpy(), EMPTY)
        normal, values, rays = (
            planes.cpu().numpy()[:, covered].T
            for planes in (surface.normal, surface.features, pixel_rays(camera, torch.device("cpu")))
        )
        facing = -(normal * unit_vectors(rays)).sum(1) * ~_depth_steps(depth, covered, pixel)[covered]
        columns = [normal @ camera.rotation * 0.5 + 0.5, np.sqrt(values[:, :3].clip(0)), facing[:, None]]
        encoded = np.rint(np.concatenate(columns, 1).clip(0, 1) * 255)
        if mask is not None:
            depth[~covered & (mask > 0.9)] = UNKNOWN
        depths[starts[index] : ends[index]] = depth.ravel()
        texels[starts[index] + np.flatnonzero(covered)] = np.insert(encoded, BASIS, values[:, 3:].argmax(1), 1)
        progress((index + 1) / len(cameras))
    positions = np.array([camera.position for camera in cameras], np.float32)
    return GBuffers(projections_of(cameras), positions, np.column_stack([starts, sizes]), depths, texels, pixel)


def _front_only(
    rasterize: Rasterizer, pixel: float, shapes: SurfelShapes, features: Tensor, camera: Camera, **options: Any
) -> Raster:
    """Rasterize without the surfels behind the first surface: a little of a far one shining through ruins depth."""
    small = camera.resized(max(camera.width // 2, 1), max(camera.height // 2, 1))
    first = rasterize(shapes, features[:, :0], small, extras=True)
    assert first.median is not None
    front = torch.where(first.alpha > 0.5, first.median, float(EMPTY)).cpu().numpy()
    front = cv2.dilate(front, np.ones((3, 3), np.uint8))
    pixels, depth = small.project(shapes.means.cpu().numpy())
    column, row = pixels.clip(0, (small.width - 1, small.height - 1)).astype(int).T
    reach = 2 * DEPTH_STEP * pixel + 3 * shapes.scales.amax(1).cpu().numpy()
    keep = torch.from_numpy(depth < front[row, column] + reach).to(features.device)
    return rasterize(replace(shapes, opacities=shapes.opacities * keep), features, camera, **options)


def _depth_steps(depth: np.ndarray, covered: np.ndarray, pixel: float) -> np.ndarray:
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    furthest, nearest = cv2.dilate(depth * covered, cross), cv2.erode(depth, cross)
    return np.maximum(furthest - depth, depth - nearest) > DEPTH_STEP * pixel


def look_at(gbuffers: GBuffers, points: np.ndarray, normals: np.ndarray, bases: int) -> Look:
    """Average the views that see each of `points` [N, 3], favouring those that face it."""
    sums = np.zeros((len(points), 7 + bases), np.float32)
    for_slices(
        partial(_gather, *gbuffers),
        np.ascontiguousarray(points, np.float32),
        np.ascontiguousarray(normals, np.float32),
        sums,
    )
    support = sums[:, 6].copy()
    sums /= np.maximum(support, 1e-20)[:, None]
    return Look(support, unit_vectors(sums[:, :3] - 127.5), sums[:, 3:6] / 255**2, sums[:, 7:])


@serial_kernel
def _gather(
    projections: np.ndarray,
    positions: np.ndarray,
    layout: np.ndarray,
    depth: np.ndarray,
    texels: np.ndarray,
    pixel: float,
    points: np.ndarray,
    normals: np.ndarray,
    sums: np.ndarray,
) -> None:
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for view in range(len(layout)):
            dx, dy, dz, _ = direction(positions, view, x, y, z)
            facing = dx * normals[i, 0] + dy * normals[i, 1] + dz * normals[i, 2]
            if facing < 0.1:
                continue
            column, row, distance = project(projections, view, x, y, z)
            width = layout[view, 1]
            if not (0 <= column < width - 1 and 0 <= row < layout[view, 2] - 1):
                continue
            left, top = int(column), int(row)
            for tap in range(4):
                right, down = tap & 1, tap >> 1
                at = layout[view, 0] + (top + down) * width + left + right
                gap = abs(depth[at] - distance) * max(facing, 0.5) / (DEPTH_TOLERANCE * pixel)
                if gap >= 1:
                    continue
                weight = (1 - abs(left + right - column)) * (1 - abs(top + down - row))
                weight *= facing * facing * texels[at, FACING] * (1 - gap * gap) * (1 / 255)
                for axis in range(3):
                    sums[i, axis] += weight * texels[at, NORMAL + axis]
                    sums[i, 3 + axis] += weight * texels[at, COLOR + axis] * texels[at, COLOR + axis]
                sums[i, 6] += weight
                sums[i, 7 + texels[at, BASIS]] += weight

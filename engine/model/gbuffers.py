"""The surfels as every camera sees them, packed so that a kernel can look a point up in all views at once."""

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
from ..jit.kernels import inline, serial_kernel
from ..jit.threads import for_slices, in_threads, reported
from ..raster.interface import Raster, Rasterizer, SurfelShapes
from .calibrated_view import CalibratedView
from .model import Model
from .options import VIEWS
from .surface import Surface, pixel_rays, pixel_width, see_surface, working_bytes

# Columns of `GBuffers.texels`. Bytes are enough, since every value is averaged over many views.
NORMAL, COLOR, BASIS, FACING = 0, 3, 6, 7
START, WIDTH, HEIGHT = 0, 1, 2  # columns of `GBuffers.layout`
EMPTY, UNKNOWN = np.float32(1e9), np.float32(-1e9)


class GBuffers(NamedTuple):
    """The pixels of all views, row after row and view after view."""

    projections: np.ndarray  # [V, 3, 4] float32, world to (x · z, y · z, z) with pixel centres on whole numbers
    positions: np.ndarray  # [V, 3] float32
    layout: np.ndarray  # [V, 3] int64: first pixel, width, height
    depth: np.ndarray  # [P] float32, EMPTY where nothing is, UNKNOWN in a gap that the mask denies
    texels: np.ndarray  # [P, 8] uint8: world normal, √colour, leading basis, cosine to the ray (0 on a depth step)
    pixel: float  # the width of a pixel at the subject
    tolerance: float  # a point further than this from the surface in a view is not the point that the view shows


@dataclass(eq=False)
class Consensus:
    """What the views agree on at N points."""

    support: np.ndarray  # [N] about the number of views that face the point squarely; the rest means nothing at 0
    normal: np.ndarray  # [N, 3] unit
    color: np.ndarray  # [N, 3] linear
    shares: np.ndarray  # [N, K] how often each basis leads

    @property
    def certainty(self) -> np.ndarray:
        """[N] from 0 where no view sees the point to 1."""
        return np.clip(self.support / VIEWS.full_support, 0.0, 1.0)

    def mend_normals(self, own: np.ndarray) -> np.ndarray:
        """[N, 3] a mesh's `own` normals, which are the more exact, except where they miss what the surfels show."""
        apart = 1 - dot(own, self.normal)
        share = (self.certainty * apart / (apart + VIEWS.normal_doubt))[:, None]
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

    def surface_in(camera: Camera) -> Surface:
        return see_surface(model.shapes, features, camera, partial(_front_only, rasterize, pixel))

    def pack(start: int, end: int, view: CalibratedView, surface: Surface) -> None:
        _pack(view, surface, pixel, depths[start:end], texels[start:end])

    packing = in_threads(pack, starts, ends, calibrated, map(surface_in, cameras), bytes_each=working_bytes(cameras))
    list(reported(packing, len(cameras), progress))
    positions = np.array([camera.position for camera in cameras], np.float32)
    layout = np.column_stack([starts, sizes])
    return GBuffers(projections_of(cameras), positions, layout, depths, texels, pixel, VIEWS.depth_tolerance * pixel)


def _pack(view: CalibratedView, surface: Surface, pixel: float, depths: np.ndarray, texels: np.ndarray) -> None:
    """Fills the view's own rows of `GBuffers.depth` and `GBuffers.texels`."""
    covered, camera = (surface.alpha > 0.5).cpu().numpy(), view.camera
    mask = view.mask.float().numpy() if view.mask is not None and view.exact_mask else None
    if mask is not None:
        covered &= (mask > 0.02) | (view.trust.numpy() == 0)  # Behind a boxed-out object the mask is 0 too.
    depth = np.where(covered, surface.depth.cpu().numpy(), EMPTY)
    seen = surface.normal, surface.features, pixel_rays(camera, torch.device("cpu"))
    normal, values, rays = (planes.cpu().numpy()[:, covered].T for planes in seen)
    facing = -(normal * unit_vectors(rays)).sum(1) * ~_depth_steps(depth, covered, pixel)[covered]
    columns = [normal @ camera.rotation * 0.5 + 0.5, np.sqrt(values[:, :3].clip(0)), facing[:, None]]
    encoded = np.rint(np.concatenate(columns, 1).clip(0, 1) * 255)
    if mask is not None:
        depth[~covered & (mask > 0.9)] = UNKNOWN
    depths[:] = depth.ravel()
    texels[np.flatnonzero(covered)] = np.insert(encoded, BASIS, values[:, 3:].argmax(1), 1)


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
    reach = 2 * VIEWS.depth_step * pixel + 3 * shapes.scales.amax(1).cpu().numpy()
    keep = torch.from_numpy(depth < front[row, column] + reach).to(features.device)
    return rasterize(replace(shapes, opacities=shapes.opacities * keep), features, camera, **options)


def _depth_steps(depth: np.ndarray, covered: np.ndarray, pixel: float) -> np.ndarray:
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    furthest, nearest = cv2.dilate(depth * covered, cross), cv2.erode(depth, cross)
    return np.maximum(furthest - depth, depth - nearest) > VIEWS.depth_step * pixel


def consensus_at(gbuffers: GBuffers, points: np.ndarray, normals: np.ndarray, bases: int) -> Consensus:
    """Average the views that see each of `points` [N, 3], favouring those that face it."""
    support, normal, color, shares = (np.zeros((len(points), size), np.float32) for size in (1, 3, 3, bases))
    places = (np.ascontiguousarray(rows, np.float32) for rows in (points, normals))
    for_slices(partial(_gather, gbuffers, VIEWS.least_facing), *places, support, normal, color, shares)
    total = np.maximum(support, 1e-20)
    return Consensus(support[:, 0], unit_vectors(normal / total - 127.5), color / total / 255**2, shares / total)


@serial_kernel
def _gather(gbuffers: GBuffers, least_facing: float, *rows: np.ndarray) -> None:
    points, normals, support, normal, color, shares = rows
    texels = gbuffers.texels
    for i in range(len(points)):
        for view in range(len(gbuffers.layout)):
            facing, place = locate(gbuffers, view, points[i], normals[i], least_facing)
            for corner in range(4 if facing else 0):
                at, weight, gap = tap(gbuffers, view, place, facing, corner)
                if gap < 1:
                    weight *= facing * facing * texels[at, FACING] * (1 - gap * gap) * (1 / 255)
                    for axis in range(3):
                        normal[i, axis] += weight * texels[at, NORMAL + axis]
                        color[i, axis] += weight * texels[at, COLOR + axis] * texels[at, COLOR + axis]
                    support[i, 0] += weight
                    shares[i, texels[at, BASIS]] += weight


@inline
def locate(gbuffers: GBuffers, view: int, point: np.ndarray, normal: np.ndarray, least_facing: float) -> tuple:
    """How squarely a view faces a point, and the point's column, row and depth. 0 if too flatly, or out of frame."""
    dx, dy, dz, _ = direction(gbuffers.positions, view, point[0], point[1], point[2])
    facing, nothing = dx * normal[0] + dy * normal[1] + dz * normal[2], np.float32(0)
    if facing < least_facing:
        return nothing, (nothing, nothing, nothing)
    column, row, depth = project(gbuffers.projections, view, point[0], point[1], point[2])
    inside = 0 <= column < gbuffers.layout[view, WIDTH] - 1 and 0 <= row < gbuffers.layout[view, HEIGHT] - 1
    return facing if inside else nothing, (column, row, depth)


@inline
def tap(gbuffers: GBuffers, view: int, place: tuple, facing: float, corner: int) -> tuple[int, float, float]:
    """One of the four pixels around a located point, its bilinear weight, and a gap that is under 1 if it shows it."""
    column, row, depth = place
    x, y = int(column) + (corner & 1), int(row) + (corner >> 1)
    at = gbuffers.layout[view, START] + y * gbuffers.layout[view, WIDTH] + x
    gap = abs(gbuffers.depth[at] - depth) * max(facing, 0.5) / gbuffers.tolerance
    return at, (1 - abs(x - column)) * (1 - abs(y - row)), gap

"""Shape from the flash: plain hollows, in which there is nothing to match, and which the hull closes with a lid.

A true surface darkens as the flash meets it at a flatter angle. A lid does not, as each photo really shows whichever
inner wall faces it. Behind each such lid, hollows of different depths and walls are lit as the flash would light them,
bounces included, and the one whose shading is most like the photos' is kept. Only the pattern within each photo counts,
so exposure and the flash's power need not be known yet.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import cKDTree

from ..geometry.camera import Camera
from ..geometry.rotations import quats_facing
from ..geometry.triangles import Mesh, dot, groups, unit_vectors
from ..geometry.volume import Volume
from ..geometry.zbuffer import draw_mesh
from ..model.shading import shade
from ..model.surface import Surface
from ..model.transport import Occluders, bounce
from ..raster.interface import SurfelShapes
from .options import StereoOptions
from .pictures import FULL_SCALE, Pictures

log = logging.getLogger(__name__)


def open_hollows(
    solid: Volume, mesh: Mesh, sure: np.ndarray, pictures: Pictures, exposures: np.ndarray, options: StereoOptions
) -> Volume:
    """`mesh` is the surface of `solid`, and `sure` [V] marks the vertices that stereo has measured."""
    faces = [draw_mesh(mesh, camera)[1] for camera in pictures.cameras]
    suspect = ~sure & (_darkening(mesh, faces, pictures, exposures, options) < options.lid_darkening)
    suspect = mesh.smoothed(suspect.astype(np.float32), options.lid_smoothing) > 0.5
    piece = groups(mesh.edges[suspect[mesh.edges].all(1)], len(suspect))
    sizes = np.bincount(piece)
    for index in np.argsort(-sizes, kind="stable")[: options.most_lids]:
        lid = piece == index
        if sizes[index] < options.smallest_lid:
            break
        # The rim is judged too, or no wall would be too thin.
        rimmed = mesh.smoothed(lid.astype(np.float32), options.rim_rings) > 0
        shown = [np.append(rimmed[mesh.faces].any(1), False)[face] for face in faces]
        sides = unit_vectors(np.array([camera.position for camera in pictures.cameras]) - mesh.vertices[lid].mean(0))
        weights = np.array([pixels.sum() for pixels in shown])
        if np.linalg.norm(axis := weights @ sides / max(weights.sum(), 1)) > options.widest_lid:
            axis = unit_vectors(axis + 4 * mesh.normals[lid].mean(0))
            solid = _best_hollow(
                _Hollows(solid, mesh, lid, axis, options), _Judge.of(pictures, shown, options), options
            )
    return solid


def _darkening(
    mesh: Mesh, faces: list[np.ndarray], pictures: Pictures, exposures: np.ndarray, options: StereoOptions
) -> np.ndarray:
    """[V] the power of the cosine by which each vertex darkens: 1 if matte, more if glossy, and 1 if unknown."""
    sums = np.zeros((len(mesh.vertices), 5))
    for view, (camera, face) in enumerate(zip(pictures.cameras, faces, strict=True)):
        vertex = mesh.faces[face[face >= 0], 0]
        towards = camera.position - mesh.vertices[vertex]
        cosine = dot(unit_vectors(towards), mesh.normals[vertex])
        x = np.log(cosine.clip(0.1))
        y = _log_radiance(pictures, view, options)[face >= 0] + np.log(dot(towards, towards) / exposures[view])
        weight = (cosine > 0.1) / cosine.clip(0.1)  # A flat view gives the same area fewer pixels.
        sums += np.stack([np.bincount(vertex, weight * term, len(sums)) for term in (1, x, y, x * x, x * y)], 1)
    count, x, y, xx, xy = sums.T
    spread, covariance = xx - x * x / count.clip(1e-9), xy - x * y / count.clip(1e-9)
    spread, covariance = (mesh.smoothed(values, options.lid_smoothing) for values in (spread, covariance))
    return (covariance + options.matte_prior) / (spread + options.matte_prior)


def _log_radiance(pictures: Pictures, view: int, options: StereoOptions) -> np.ndarray:
    return 2 * np.log(pictures.picture(view) / FULL_SCALE + 5 * options.noise)


class _Shape(NamedTuple):
    depth: float  # as a share of the deepest hollow that leaves a floor
    taper: float = 0.0  # how far the sides draw in for each voxel of depth
    rounding: float = 0.0  # between sides and floor, as a share of the opening's radius


class _Hollows:
    """The solids that could lie behind one lid. Lengths are in voxels."""

    def __init__(self, solid: Volume, mesh: Mesh, lid: np.ndarray, axis: np.ndarray, options: StereoOptions) -> None:
        """`lid` [V] marks its vertices, and `axis` [3] points out of the opening."""
        self.solid = solid
        cells = (mesh.vertices - solid.low) / solid.spacing
        across = np.linalg.svd(axis[None])[2][1:]  # [2, 3]

        # Seen along the axis, how far each place lies inside the lid's outline.
        flat = cells[lid] @ across.T
        corner = flat.min(0) - 2 * options.lid_margin
        outline = np.zeros(np.ceil(flat.max(0) + 2 * options.lid_margin - corner).astype(int), bool)
        outline[tuple(np.rint(flat - corner).astype(int).T)] = True
        outline = ndimage.binary_fill_holes(ndimage.binary_closing(outline, iterations=2))
        inland = ndimage.distance_transform_edt(outline) - ndimage.distance_transform_edt(~outline) + options.lid_margin

        def inside_outline(places: np.ndarray) -> np.ndarray:
            return ndimage.map_coordinates(inland, (places @ across.T - corner).T, order=1, cval=-options.lid_margin)

        self.voxels = np.argwhere(solid.distance < 2)
        top, self.radius = (cells[lid] @ axis).max(), float(inland.max())
        self.voxels = self.voxels[(inside_outline(self.voxels) > -2) & (self.voxels @ axis < top + 2)]
        self.inland, self.sunk = inside_outline(self.voxels), top - self.voxels @ axis
        # The walls are measured from their outside, so not from what looks into the opening.
        inward = dot(mesh.normals, unit_vectors(cells[lid].mean(0) + self.radius * axis - cells)) > 0.1
        near_lid = cKDTree(cells[lid]).query(cells, distance_upper_bound=4 * options.lid_margin)[0] < np.inf
        is_wall = ~lid & ~(near_lid & inward)
        edge = lid & (mesh.smoothed(lid.astype(np.float32), 1) < 0.9)
        rim = np.median(cKDTree(cells[is_wall]).query(cells[edge])[0]) if is_wall.any() and edge.any() else 0.0
        self.wall = max(float(rim) - options.rim_excess, options.thinnest_wall)
        self.behind_wall = _distances(self.voxels, mesh.smoothed(cells, options.wall_smoothing)[is_wall], 2 * self.wall)
        self.deepest = max(float(self.sunk[self.inland > self.radius / 2].max(initial=0)) - self.wall - 1.5, 1.0)

    def carved(self, shape: _Shape) -> Volume:
        sides = (self.inland - shape.taper * self.sunk.clip(0)) / np.hypot(1, shape.taper)
        sides, floor = np.minimum(sides, self.behind_wall - self.wall), shape.depth * self.deepest - self.sunk
        radius = 3 + shape.rounding * self.radius
        air = radius - np.hypot((radius - sides).clip(0), (radius - floor).clip(0))
        distance, index = self.solid.distance.copy(), tuple(self.voxels.T)
        distance[index] = np.maximum(distance[index], air.clip(max=3))
        return replace(self.solid, distance=distance)

    def nearby(self, solid: Volume) -> Mesh:
        """The surface around the hollow, at half the resolution."""
        low, high = (self.voxels.min(0) - 6).clip(0), self.voxels.max(0) + 7
        window = tuple(slice(start, end, 2) for start, end in zip(low, high, strict=True))
        return Volume(solid.low + low * solid.spacing, 2 * solid.spacing, solid.distance[window] / 2).surface()


def _distances(voxels: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    """[N] from `voxels` [N, 3] to the nearest of `points`, exact up to `reach`. A k-d tree is slow inside a tube."""
    low, high = voxels.min(0) - int(reach), voxels.max(0) + int(reach)
    points = points[((points > low) & (points < high)).all(1)]
    if not len(points):
        return np.full(len(voxels), reach)
    owner = np.full(high - low + 1, -1, np.int32)
    owner[tuple(np.rint(points - low).astype(int).T)] = np.arange(len(points))
    nearest = ndimage.distance_transform_edt(owner < 0, return_distances=False, return_indices=True)
    return np.linalg.norm(voxels - points[owner[tuple(nearest[(slice(None), *(voxels - low).T)])]], axis=1)


@dataclass(frozen=True, eq=False)
class _Judge:
    """The parts of some photos that show a lid."""

    cameras: list[Camera]
    shown: list[np.ndarray]  # [H, W] bool
    photos: list[np.ndarray]  # [P] log radiance there

    @classmethod
    def of(cls, pictures: Pictures, shown: list[np.ndarray], options: StereoOptions) -> _Judge:
        sizes = np.array([pixels.sum() for pixels in shown])
        useful = np.argsort(-sizes, kind="stable")[: (sizes > options.least_shown * sizes.max()).sum()]
        judge = cls([], [], [])
        for view in np.unique(useful[(np.linspace(0, 1, options.judging_views) ** 2 * (len(useful) - 1)).astype(int)]):
            (top, left), (bottom, right) = (end(np.argwhere(shown[view]), 0).tolist() for end in (np.min, np.max))
            judge.cameras.append(pictures.cameras[view].cropped(left, top, right + 1 - left, bottom + 1 - top))
            judge.shown.append(shown[view][top : bottom + 1, left : right + 1])
            judge.photos.append(_log_radiance(pictures, view, options)[shown[view]])
        return judge

    def error(self, mesh: Mesh, options: StereoOptions) -> float:
        """The mean error in log radiance, at the best share of bounce light, which stands for the albedo."""
        material = torch.tensor([*[options.hollow_albedo] * 3, options.hollow_roughness, 0.0])
        count, width = len(mesh.vertices), float(np.sqrt(2 * mesh.areas.mean()))
        parts = mesh.vertices, quats_facing(mesh.normals), np.full((count, 2), 0.7 * width), np.ones(count)
        occluders = Occluders(SurfelShapes(*(torch.tensor(part).float() for part in parts)), material.expand(count, 5))
        errors, lens = [], torch.zeros(3)
        for camera, shown, photo in zip(self.cameras, self.shown, self.photos, strict=True):
            depth, face = draw_mesh(mesh, camera)
            seen = shown & (face >= 0)
            normal = unit_vectors(mesh.normals[mesh.faces[face]].sum(2)) @ camera.rotation.T
            planes = seen, np.where(seen, depth, 1), normal.transpose(2, 0, 1)
            features = material[:, None, None].expand(-1, *face.shape)
            surface = Surface(camera, *(torch.tensor(plane).float() for plane in planes), features)
            direct, indirect = (
                light[0].numpy()[shown]
                for light in (shade(surface, lens, 1.0), bounce(occluders, surface, lens, 1.0, 2))
            )
            room = options.hollow_room * np.median(direct) + 1e-9
            difference = photo - np.log(direct + np.multiply.outer(options.bounce_shares, indirect) + room)
            errors.append(np.abs(difference - np.median(difference, 1, keepdims=True)).clip(max=options.worst_error))
        return float(np.hstack(errors).mean(1).min())


def _best_hollow(hollows: _Hollows, judge: _Judge, options: StereoOptions) -> Volume:
    """A search along one dimension after the other. The lid stays unless a hollow is clearly better."""

    @cache
    def error(shape: _Shape) -> float:
        return judge.error(hollows.nearby(hollows.carved(shape)), options)

    def best(shape: _Shape, dimension: str, values: Iterable[float]) -> _Shape:
        return min((shape._replace(**{dimension: value}) for value in values), key=error)

    closed = judge.error(hollows.nearby(hollows.solid), options)
    shape = best(_Shape(0), "depth", options.hollow_depths)
    if error(shape) < closed * options.promising:
        shape = best(best(shape, "taper", options.hollow_tapers), "rounding", options.hollow_roundings)
        for change in options.depth_changes:
            shape = best(shape, "depth", [shape.depth, shape.depth - change, min(shape.depth + change, 1.0)])
    log.info("A lid's error is %.3f, and %.3f as the hollow %s", closed, error(shape), shape)
    return hollows.carved(shape) if error(shape) < closed * options.convincing else hollows.solid

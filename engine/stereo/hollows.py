"""The family of hollows that could lie behind one lid. Lengths are in voxels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..geometry.triangles import Mesh, dot, groups, unit_vectors
from ..geometry.volume import Volume
from .options import StereoOptions


class Hollow(NamedTuple):
    depth: float  # as a share of the deepest that leaves a floor
    taper: float = 0.0  # how far the sides draw in for each voxel of depth; an undercut if negative
    rounding: float = 0.0  # between sides and floor, as a share of the opening's radius
    slope: tuple[float, float] = 0.0, 0.0  # of the floor against the opening, whose own tilt is a little unsure


class Hollows:
    def __init__(
        self,
        solid: Volume,
        hull: Volume,
        mesh: Mesh,
        lid: np.ndarray,
        sure: np.ndarray,
        axis: np.ndarray,
        excess: float,
        options: StereoOptions,
    ) -> None:
        """`lid` and `sure` [V] mark vertices of the solid's `mesh`, and `axis` [3] points out of the opening.

        The rim was measured wider than it is by `excess`.
        """
        self.solid, cells = solid, (mesh.vertices - solid.low) / solid.spacing
        outline = _Outline(cells[lid], axis, options)

        # Stereo may have measured a patterned floor between the plain walls.
        heights = cells[lid] @ axis
        below = (cells @ axis < np.median(heights)) & (cells @ axis > heights.min() - options.lid_margin)
        floor = sure & below & (outline.inland(cells) > options.lid_margin) & (mesh.normals @ axis > 0.5)
        if has_floor := floor.sum() > options.least_floor * outline.radius**2:
            axis = unit_vectors(np.median(mesh.normals[floor], 0))
            outline = _Outline(cells[lid], axis, options)

        top, self.radius = (cells[lid] @ axis).max(), outline.radius
        self.undercut = options.undercut * self.radius
        voxels = np.argwhere(solid.distance < 2)
        inland, sunk = outline.inland(voxels), top - voxels @ axis
        near = (sunk > -2) & (inland > min(options.hollow_tapers) * sunk - 2) & (inland > -self.undercut)
        self.voxels, self.inland, self.sunk = voxels[near], inland[near], sunk[near]
        self.aside = (self.voxels - cells[lid].mean(0)) @ outline.across  # [N, 2]

        # The walls are as thick as the rim. They are measured from outside, so not from what looks into the opening.
        inward = dot(mesh.normals, unit_vectors(cells[lid].mean(0) + self.radius * axis - cells)) > 0.1
        near_lid = cKDTree(cells[lid]).query(cells, distance_upper_bound=4 * options.lid_margin)[0] < np.inf
        outside, edge = ~lid & ~floor & ~(near_lid & inward), lid & (mesh.smoothed(lid.astype(np.float32), 1) < 0.9)
        # Rays to a few matches deep inside, as on a crease, have dug shafts. Their sides are no walls either.
        on_hull = hull.at(mesh.vertices) > -options.truncation + 0.1
        far_side = sure & (mesh.normals @ axis < -options.far_side)
        outside &= on_hull | (outline.inland(cells) < 0) | far_side
        piece = groups(mesh.edges[outside[mesh.edges].all(1)], len(outside))
        outside &= np.bincount(piece, on_hull)[piece] >= options.smallest_wall  # A shaft's end may pass under the rim.
        rim = np.median(cKDTree(cells[outside]).query(cells[edge])[0]) if outside.any() and edge.any() else 0.0
        self.wall = max(float(rim) - excess, options.thinnest_wall)
        self.behind_wall = _distances(self.voxels, mesh.smoothed(cells, options.wall_smoothing)[outside], 2 * self.wall)
        bottom = self.sunk[self.inland > self.radius / 2].max(initial=0) - self.wall - 1.5
        self.deepest = max(float(top - np.median(cells[floor] @ axis) if has_floor else bottom), 1.0)

    def carved(self, hollow: Hollow) -> Volume:
        sides = (self.inland - hollow.taper * self.sunk.clip(0)) / np.hypot(1, hollow.taper)
        sides = np.minimum(np.minimum(sides, self.inland + self.undercut - 2), self.behind_wall - self.wall)
        floor = hollow.depth * self.deepest - self.sunk + self.aside @ hollow.slope
        radius = 3 + hollow.rounding * self.radius
        air = radius - np.hypot((radius - sides).clip(0), (radius - floor).clip(0))
        return _carved(self.solid, self.voxels, air)

    def nearby(self, solid: Volume) -> Mesh:
        """The surface around the hollow, at half the resolution."""
        low, high = (self.voxels.min(0) - 6).clip(0), self.voxels.max(0) + 7
        window = tuple(slice(start, end) for start, end in zip(low, high, strict=True))
        return Volume(solid.low + low * solid.spacing, solid.spacing, solid.distance[window]).halved().surface()


def ironed(solid: Volume, mesh: Mesh, lid: np.ndarray, sure: np.ndarray, options: StereoOptions) -> Volume:
    """Without what stands above a skin that is stretched over the `lid` [V] from the `sure` [V] surface around it.

    A plain patch in a saddle stays up on the hull, and next to such a plateau any hollow would look right.
    """
    loose = mesh.smoothed(lid.astype(np.float32), options.skin_margin) > 0
    if 2 * np.count_nonzero(sure & loose & ~lid) <= np.count_nonzero(loose & ~lid):
        return solid
    cells = (mesh.vertices - solid.low) / solid.spacing
    skin = mesh.moved(mesh.filled(cells, ~loose, options.skin_rounds))
    low, high = cells[loose].min(0).astype(int), cells[loose].max(0).astype(int) + 2
    voxels = np.argwhere(solid.distance[tuple(map(slice, low.clip(0), high))] < 2) + low.clip(0)
    near = np.flatnonzero(((skin.vertices > low - 2) & (skin.vertices < high + 2)).all(1))
    foot = near[cKDTree(skin.vertices[near]).query(voxels)[1]]
    air = dot(voxels - skin.vertices[foot], skin.normals[foot])[loose[foot]]
    return _carved(solid, voxels[loose[foot]], air)


def _carved(solid: Volume, voxels: np.ndarray, air: np.ndarray) -> Volume:
    """`air` [N] is how far the `voxels` [N, 3] lie outside at least."""
    distance, index = solid.distance.copy(), tuple(voxels.T)
    distance[index] = np.maximum(distance[index], air.clip(max=3))
    return replace(solid, distance=distance)


class _Outline:
    """Of the points `lid` [N, 3] as seen along `axis`, and a little wider."""

    def __init__(self, lid: np.ndarray, axis: np.ndarray, options: StereoOptions) -> None:
        margin = options.lid_margin
        self.across = np.linalg.svd(axis[None])[2][1:].T  # [3, 2]
        flat = lid @ self.across
        room = options.undercut * (np.ptp(flat, axis=0).max() / 2 + 2 * margin)
        self._corner = flat.min(0) - room
        inside = np.zeros(np.ceil(flat.max(0) + room - self._corner).astype(int), bool)
        inside[tuple(np.rint(flat - self._corner).astype(int).T)] = True
        inside = ndimage.binary_fill_holes(ndimage.binary_closing(inside, iterations=2))
        self._inland = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside) + margin
        self.radius = float(self._inland.max())

    def inland(self, places: np.ndarray) -> np.ndarray:
        """[N] how far `places` [N, 3] lie inside it."""
        return ndimage.map_coordinates(self._inland, (places @ self.across - self._corner).T, order=1, mode="nearest")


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

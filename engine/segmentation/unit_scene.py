"""A capture's scene brought to unit size, and the part of it that the user wants."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..capture.develop import spread
from ..capture.images.pixels import resize, within
from ..capture.views import Capture, Ground, View
from ..formats.errors import InputError
from ..geometry.camera import Camera
from ..geometry.hull import Silhouettes, signed_distance
from ..geometry.layout import Plane, find_table, framed_sphere
from ..geometry.rounds import round_up
from ..geometry.votes import votes
from .background import Picture, blur, fill_smoothly, table_hits
from .options import OPTIONS
from .segment import Region, carve
from .voxels import Voxels


class UnitScene:
    """A world in which the cameras aim at the origin and frame about a unit sphere."""

    def __init__(self, capture: Capture, box: Sequence[float] | None) -> None:
        cameras = [view.camera for view in capture.views]
        self.label = f"{capture.views[0].name} to {capture.views[-1].name}"
        self.origin, self.unit = framed_sphere(cameras)
        if not self.unit > 0 or np.median([c.project(self.origin[None])[1][0] for c in cameras]) < 0.1 * self.unit:
            cure = "Walk around the subject and aim at it from every side, or add masks."
            raise InputError(self.label, "the photos do not look at a common subject", cure)
        self.points = capture.points
        rounds = range(max(view.round for view in capture.views) + 1)
        self.ups: list[np.ndarray | None] = []  # of each round, if the subject moves
        tables = []
        for own in ([view for view in capture.views if view.round == number] for number in rounds):
            cameras, ups = [view.camera for view in own], np.array([view.up for view in own])
            self.ups.append(round_up(cameras, ups, self.points) if capture.subject_moves else None)
            table = find_table(cameras, self.points, up=self.ups[-1], any_width=capture.subject_moves)
            tables.append(table and Plane(table.normal, -float(table.above(self.origin)) / self.unit))
        corners = None if box is None else (np.sort(np.reshape(box, (2, 3)), axis=0) - self.origin) / self.unit
        self.region = Region(tuple(tables), corners)
        levels = [np.percentile(v.color[::8, ::8].astype(np.float32), 95) / v.exposure for v in capture.views]
        self.brightness = max(float(np.median(levels)), 1e-4)

    def camera(self, view: View) -> Camera:
        """At the size of analysis."""
        size = (view.camera.width, view.camera.height)
        return view.camera.in_frame(self.origin, self.unit).resized(*within(size, OPTIONS.analysis_side))

    def picture(self, view: View) -> Picture:
        camera = self.camera(view)
        size = (camera.width, camera.height)
        color = resize(view.color.astype(np.float32), size) / np.float32(view.exposure * self.brightness)
        valid = np.ones(size[::-1], bool) if view.valid is None else resize(view.valid.astype(np.float32), size) > 0.99
        if not valid.all():
            color[~valid] = fill_smoothly(color, valid, 1)[~valid]
        return Picture(camera, np.log(np.maximum(color, 0) + OPTIONS.log_offset) + 1.5, valid, view.round)

    def hull_of(self, views: list[View], forgiven: float = 0, sides: Sequence[int] = ()) -> Voxels:
        """`sides` are the voxels of a first grid that finds it and of the last."""
        (cameras, doubts), sides = self._doubts(views), sides or OPTIONS.grid_sides
        coarse = carve(cameras, doubts, self.region, sides[0], None)[1]
        return carve(cameras, doubts, self.region, sides[-1], coarse, forgiven)[0] if coarse.filled.any() else coarse

    def subject_points(self) -> np.ndarray | None:
        """[P, 3] in the capture's world: the large clusters of sparse points that stand on the tables."""
        if self.points is None:
            return None
        points = (self.points - self.origin) / self.unit
        keep = np.linalg.norm(points, axis=1) < OPTIONS.search_radius
        for table in filter(None, self.region.tables):
            keep &= table.above(points) > 3 * OPTIONS.table_clearance
        cells = ((points[keep] + OPTIONS.search_radius) / OPTIONS.point_cell).astype(int)
        filled = np.zeros(cells.max(0, initial=0) + 1, bool)
        filled[tuple(cells.T)] = True
        parts = ndimage.label(filled, np.ones((3, 3, 3)))[0][tuple(cells.T)]
        sizes = np.bincount(parts, minlength=1)
        keep[keep] = (sizes > OPTIONS.smallest_object * sizes.max())[parts]
        return self.points[keep]

    def points_in(self, views: list[View], keep_ground: bool) -> np.ndarray | None:
        """The sparse points that lie inside the masks."""
        if self.points is None:
            return None
        points = (self.points - self.origin) / self.unit
        framed, doubt = votes(points, *self._doubts(views, slack=OPTIONS.point_slack))
        keep = (framed > OPTIONS.point_framed * framed.max(initial=0)) & (doubt < OPTIONS.point_forgiven)
        for table in filter(None, self.region.tables):
            keep &= table.above(points) > (-1 if keep_ground else 1) * OPTIONS.table_clearance
        if self.region.box is not None:
            keep &= self.region.in_box(points)
        return self.points[keep] if keep.any() else None

    def ground(self, table: Plane, whole: list[View], masked: list[View]) -> Ground | None:
        """From the views before and after masking."""
        near, covered = [], []
        for view, cut in spread(list(zip(whole, masked, strict=True)), OPTIONS.teaching_views):
            assert cut.mask is not None
            camera = view.camera.in_frame(self.origin, self.unit)
            hits, meets = (values[::4, ::4] for values in table_hits(camera, table))
            around = meets & (np.linalg.norm(hits - table.normal * table.height, axis=-1) < 1)
            if view.valid is not None:
                around &= view.valid[::4, ::4]
            near.append(view.color[::4, ::4][around].astype(np.float32) / view.exposure)
            covered.append(cut.mask[::4, ::4][around] > 0)
        colors, free = np.concatenate(near), ~np.concatenate(covered)
        if not len(colors):
            return None
        height = table.height * self.unit + float(table.normal @ self.origin)
        return Ground(table.normal, height, np.median(colors[free] if free.any() else colors, axis=0))

    def _doubts(self, views: list[View], slack: float = 0.0) -> tuple[list[Camera], list[np.ndarray]]:
        """Cameras, and which of their pixels lie more than `slack` outside the mask."""
        views = spread([view for view in views if view.mask is not None], OPTIONS.teaching_views)
        silhouettes = Silhouettes.of([(self.camera(view), view.silhouette) for view in views], exact=False)
        return silhouettes.cameras, list(silhouettes.distances > slack)


class Selection:
    """Cuts masks to the user's box, and adds the table if it is to be kept."""

    def __init__(self, scene: UnitScene, hull: Voxels, keep_ground: bool) -> None:
        self.scene, self.keep_ground = scene, keep_ground
        points = hull.centres()
        wanted = np.ones(len(points), bool) if scene.region.box is None else scene.region.in_box(points)
        if not wanted.any():
            cure = "Give its corners in the coordinates of cameras.json, or leave it out."
            raise InputError("The box", "holds nothing that the photos show", cure)
        self.wanted, self.unwanted = hull.where(wanted), hull.where(~wanted)
        if (table := scene.region.table) is not None:
            footprint = points[wanted] - table.above(points[wanted])[:, None] * table.normal
            self.middle = footprint.mean(0)
            self.radius = OPTIONS.kept_table_radius * np.linalg.norm(footprint - self.middle, axis=1).max()

    def apply(self, view: View, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The mask to use, and the pixels where something outside the box hides what is wanted."""
        table = self.table(view)
        if not self.unwanted.filled.any():
            return np.maximum(mask, table), None
        camera, size = self.scene.camera(view), (view.camera.width, view.camera.height)
        near, other = self.wanted.depth(camera), self.unwanted.depth(camera)
        inside, inside_other = (resize(signed_distance(np.isfinite(depth)), size) for depth in (near, other))
        in_front = resize((other < near - 4 * self.wanted.step).astype(np.float32), size) > 0.5
        # The hull's outline is rough, so it cuts only where it runs beside something unwanted.
        kept = np.where(inside_other > -OPTIONS.hull_error, np.clip(inside + 0.5, 0, 1), inside > -OPTIONS.hull_error)
        kept = kept * ~in_front
        hidden = in_front & (inside > -1) | (table > 0) & (inside_other > -1) & (kept < 0.5)
        return np.maximum(mask * kept, table * ~hidden).astype(np.float32), hidden

    def table(self, view: View) -> np.ndarray:
        """[H, W], the share of each pixel that shows table which is to be kept, were nothing standing on it."""
        region = self.scene.region
        if not self.keep_ground or region.table is None:
            return np.zeros(view.color.shape[:2], np.float32)
        hits, meets = table_hits(view.camera.in_frame(self.scene.origin, self.scene.unit), region.table)
        if region.box is None:
            meets &= np.linalg.norm(hits - self.middle, axis=-1) < self.radius
        else:  # a box that stands on the table counts as holding it
            meets &= region.in_box(hits) | region.in_box(hits + 0.02 * region.table.normal)
        return blur(meets.astype(np.float32), 0.5)

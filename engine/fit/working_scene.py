"""The capture in a working frame, with the subject of radius 1 at the origin, so that units cannot matter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import torch

from ..capture.views import Capture, View
from ..formats.errors import InputError
from ..geometry.hull import Silhouettes
from ..geometry.neighbours import plane_normals
from ..geometry.triangles import unit_vectors
from ..jit.threads import in_threads
from ..model.ordinary_light.light import OrdinaryLight
from ..model.ordinary_light.solve import solve_light
from ..model.surface import pixel_width
from ..model.targets import Target, make_target
from ..raster.select import Backend
from ..stereo.shape import MeasuredShape

MIN_MASKS = 3


@dataclass(eq=False)
class WorkingScene:
    capture: Capture  # in the working frame
    backend: Backend
    origin: np.ndarray  # [3]; a working point p lies at p · unit + origin in the capture's own frame
    unit: float
    silhouettes: Silhouettes | None
    box: tuple[np.ndarray, np.ndarray]  # around the subject
    shape: MeasuredShape | None = None  # what stereo has found, if it has run
    light: OrdinaryLight | None = None  # on that shape, if it was not a flash's

    @classmethod
    def of(cls, capture: Capture, backend: Backend) -> WorkingScene:
        silhouettes = None
        masks = [(view.camera, view.silhouette) for view in capture.views if view.mask is not None and view.mask.any()]
        if len(masks) >= MIN_MASKS:
            silhouettes = Silhouettes.of(masks, capture.rendered)
            low, high = silhouettes.bounds()
        elif capture.points is not None and len(capture.points) > 10:
            low, high = np.percentile(capture.points, [2, 98], axis=0)
        else:
            cause = f"fewer than {MIN_MASKS} of the photos to fit have a mask, and there are no 3D points to start from"
            raise InputError("masks", cause, "Add masks that are white on the subject, or hold fewer photos out.")
        origin, unit = (low + high) / 2, float((high - low).max() / 2)
        moved = replace(
            capture.with_grounds(lambda x: replace(x, height=float(x.height - x.normal @ origin) / unit)),
            views=[replace(view, camera=view.camera.in_frame(origin, unit)) for view in capture.views],
            points=None if capture.points is None else (capture.points - origin) / unit,
            light_position=None if capture.light_position is None else np.asarray(capture.light_position) / unit,
            flash_watts=None if capture.flash_watts is None else capture.flash_watts / unit**2,
        )
        box = (low - origin) / unit, (high - origin) / unit
        return cls(moved, backend, origin, unit, silhouettes and silhouettes.in_frame(origin, unit), box)

    def __post_init__(self) -> None:
        cameras = [view.camera for view in self.capture.views]
        self.distance = float(np.median([np.linalg.norm(camera.position) for camera in cameras]))
        self.pixel = pixel_width(cameras, np.zeros(3))  # the yardstick of all lengths in the fit
        self.outline = self.start_points(0.05)[0]  # [P, 3] on the subject; photos are cropped to them

    def measured(self, shape: MeasuredShape) -> WorkingScene:
        """With stereo's surface and cameras, and without the photos that it found blurred."""
        views = shape.sharp(shape.corrected(self.capture.views))
        capture = replace(self.capture, views=views, flash_lit=shape.flash is not None)
        if capture.round_grounds:  # The masks tell only roughly where a plain turntable is.
            capture = capture.with_grounds(lambda x: replace(x, height=float((shape.mesh.vertices @ x.normal).min())))
        light = None if capture.flash_lit else solve_light(capture, shape.mesh)
        return replace(self, capture=capture, shape=shape, light=light)

    def evenly_lit(self, view: View) -> View:
        """With ordinary light divided out. A flash's light stays."""
        return self.light.divided_out(view) if self.light else view

    @property
    def device(self) -> torch.device:
        return self.backend.device

    def start_points(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Points [N, 3] on stereo's surface, else the visual hull, else the sparse points, with outward normals."""
        if self.shape is not None:
            mesh = self.shape.mesh
            kept = np.unique(np.floor(mesh.vertices / spacing), axis=0, return_index=True)[1]
            return mesh.smoothed(mesh.vertices, 1)[kept], unit_vectors(mesh.smoothed(mesh.normals, 2))[kept]
        if self.silhouettes is None:
            return self.sparse_points()
        points, normals = self.silhouettes.surface(*self.box, spacing)
        if ground := self.capture.ground:
            above = points @ ground.normal > ground.height - spacing
            if above.any():
                points, normals = points[above], normals[above]
        return points, normals

    def sparse_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The sparse points [N, 3] in the subject's box, with the normals [N, 3] of planes through their neighbours."""
        points = np.zeros((0, 3)) if self.capture.points is None else self.capture.points
        points = points[((points > self.box[0] - 0.05) & (points < self.box[1] + 0.05)).all(1)]
        if len(points) < 10:
            return points, np.zeros_like(points)
        normals = plane_normals(points)
        return points, np.where((normals * points).sum(1, keepdims=True) < 0, -normals, normals)

    def targets(self, reduction: int, views: list[View] | None = None) -> list[Target]:
        """The training views, or `views` in the working frame, at 1 / `reduction` of their size."""

        def target_of(index: int, view: View) -> Target:
            return make_target(index, self.evenly_lit(view), reduction, self.outline, self.device)

        return list(in_threads(target_of, count(), self.capture.views if views is None else views))

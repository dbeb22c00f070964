"""What is known of each photo besides its colours, in planes at the fit's resolution that kernels can sample."""

from typing import Any, NamedTuple

import numpy as np

from ...geometry.camera import Camera
from ...geometry.projection import projections_of
from ...jit.kernels import inline
from ...jit.sampling import sample
from ...jit.simd import maximum, splat, sqrt, to_bits, where
from ...stereo.pictures import layout_of
from ..photometry.lighting import Photometry
from ..photometry.mesh_views import MeshView

DEPTH, TRUST, CLIPPED, AMBIENT, GREY_AMBIENT, SHIFT_X, SHIFT_Y, GAIN, SHARPNESS = 0, 1, 2, 3, 6, 7, 8, 9, 10
PLANES = 11
STEP = np.float32(8 / 65535)  # of every plane and picture, which so reach from 0 to 8
MIDDLE = np.float32(4)  # what is added to a signed value: a shift in pixels, or a depth less the subject's
GREY = np.array([0.3, 0.45, 0.25], np.float32)


class Guides(NamedTuple):
    planes: np.ndarray  # [PLANES, P] uint16, row after row and photo after photo
    layout: np.ndarray  # [V, 3] int64: first pixel, width, height
    projections: np.ndarray  # [V, 3, 4] float32
    lenses: np.ndarray  # [V, 3] float32
    lights: np.ndarray  # [V, 3] float32
    leans: np.ndarray  # [V, 3] float32, as in `Photometry`
    focals: np.ndarray  # [V] float32
    intensity: np.float32
    power: np.float32 = np.float32(1)  # all light is this many times what `intensity` and the planes say

    @classmethod
    def of(cls, photometry: Photometry) -> "Guides":
        cameras = [view.camera for view in photometry.views]
        layout, projections = layout_of(cameras), projections_of(cameras)
        planes = np.zeros((PLANES, layout[:, 1:].prod(1).sum()), np.uint16)
        lenses, focals = (
            np.array([getattr(camera, name) for camera in cameras], np.float32) for name in ("position", "fx")
        )
        lights, intensity = photometry.lights.astype(np.float32), np.float32(photometry.intensity)
        leans = np.full(lights.shape, photometry.leans, np.float32)
        guides = cls(planes, layout, projections, lenses, lights, leans, focals, intensity)
        for index, (view, ambient) in enumerate(zip(photometry.views, photometry.ambient, strict=True)):
            guides.put_view(index, view)
            values: dict[int, Any] = {AMBIENT + channel: ambient[..., channel] for channel in range(3)}
            values |= {GREY_AMBIENT: ambient @ GREY, SHIFT_X: MIDDLE, SHIFT_Y: MIDDLE, GAIN: 1, SHARPNESS: 1}
            for plane, value in values.items():
                guides.put(plane, index, value)
        return guides

    def put_view(self, photo: int, view: MeshView) -> None:
        self.put(DEPTH, photo, view.depth - self.projections[photo, 2, 3] + MIDDLE)
        self.put(TRUST, photo, view.trust)

    def put(self, plane: int, photo: int, values: Any) -> None:
        start, width, height = self.layout[photo]
        self.planes[plane, start : start + width * height] = encoded(values).ravel()


def encoded(values: Any) -> np.ndarray:
    steps = np.atleast_1d(values).astype(np.float32, copy=False) * (1 / STEP)
    return np.rint(steps.clip(0, 65535, out=steps), out=steps).astype(np.uint16)


def zoom_between(guide: Camera, picture: Camera) -> np.ndarray:
    """[4] float32: factor and offset from a column of `guide` to one of `picture`, then the same for rows."""
    x, y = picture.fx / guide.fx, picture.fy / guide.fy
    return np.array(
        [x, picture.cx - 0.5 - x * (guide.cx - 0.5), y, picture.cy - 0.5 - y * (guide.cy - 0.5)], np.float32
    )


@inline
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def towards(places: np.ndarray, photo: int, point: Any) -> tuple[Any, Any]:
    """The unit vector from `point` to `places[photo]`, and one over the distance."""
    x, y, z = places[photo, 0] - point[0], places[photo, 1] - point[1], places[photo, 2] - point[2]
    nearness = 1.0 / sqrt(x * x + y * y + z * z)
    return (x * nearness, y * nearness, z * nearness), nearness


@inline
def project(guides: Guides, photo: int, point: Any) -> tuple[Any, Any, Any]:
    p, (x, y, z) = guides.projections, point
    depth = maximum(p[photo, 2, 0] * x + p[photo, 2, 1] * y + p[photo, 2, 2] * z + p[photo, 2, 3], 1e-6)
    column = p[photo, 0, 0] * x + p[photo, 0, 1] * y + p[photo, 0, 2] * z + p[photo, 0, 3]
    row = p[photo, 1, 0] * x + p[photo, 1, 1] * y + p[photo, 1, 2] * z + p[photo, 1, 3]
    return column / depth, row / depth, depth


@inline
def guide(guides: Guides, plane: int, photo: int, place: Any) -> Any:
    return sample(guides.planes[plane], guides.layout, photo, place[0], place[1])[0] * STEP


@inline
def trust_at(guides: Guides, options: Any, photo: int, place: Any, facing: Any) -> Any:
    """0 where the photo does not show the points that it `project`s to `place`."""
    behind = place[2] - (guide(guides, DEPTH, photo, place) - MIDDLE + guides.projections[photo, 2, 3])
    visible = behind * facing * guides.focals[photo] < options.depth_tolerance * place[2]
    return where(visible, guide(guides, TRUST, photo, place) * maximum(facing - options.least_facing, 0.0), 0.0)


@inline
def look_from(guides: Guides, options: Any, photo: int, point: Any, normal: Any) -> tuple[Any, Any, Any, Any]:
    """The way to the lens, its cosine to `normal`, the place in the photo, and the trust, without which it is void."""
    lens, _ = towards(guides.lenses, photo, point)
    facing, place, trust = dot(lens, normal), point, splat(0.0)
    if anywhere(facing > options.least_facing):
        place = project(guides, photo, point)
        trust = trust_at(guides, options, photo, place, facing)
    return lens, facing, place, trust


@inline
def anywhere(condition: Any) -> bool:
    return to_bits(condition) != 0

"""A capture in memory.

A `Photo` is a file, and a `Shot` adds its pose and mask. Decoded and undistorted it is a `View`. The fit crops that to
a `Target`. Later stages get a `CalibratedView`, without the camera's response and all light but the flash's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry.camera import Camera
from ..geometry.layout import Plane
from ..geometry.turntable import Axis
from .options import OPTIONS

Window = tuple[int, int, int, int]  # left, top, width and height, in pixels


@dataclass(eq=False)
class View:
    """One undistorted photo, turned as the sensor saw it: all share one flash offset."""

    name: str  # the photo's path inside the capture, with forward slashes
    camera: Camera
    color: np.ndarray  # [H, W, 3] float16, linear sRGB, 1 where the sensor clips; multiplied by `mask` if there is one
    mask: np.ndarray | None = None  # [H, W] float16, the subject's share of each pixel
    valid: np.ndarray | None = None  # [H, W] bool, False where undistortion left no data; None if all is valid
    exposure: float = 1.0  # what EXIF predicts for this photo's brightness, relative to the capture's median
    up: tuple[float, float] = (0.0, -1.0)  # where EXIF says the sky is: x right and y down on the sensor
    round: int = 0  # photos of one round show the subject standing the same way on its table
    axis: Axis | None = None  # of the turntable, while the angle about it is only a guess; None once loading is done
    added: np.ndarray | None = None  # [H, W] float16, what the artist's clicks added to a mask that the photo brought

    @property
    def silhouette(self) -> np.ndarray:
        """[H, W], the mask for a visual hull: a pixel without data, or hidden by something else, rules nothing out."""
        assert self.mask is not None
        return self.mask if self.valid is None else np.where(self.valid, self.mask, 1)


class PhotoSource:
    """Photos at the size that a stage needs. This one has only the views' own pixels; `pyramid.py` has the files'."""

    def subject(self, view: View, zoom: float, *, masked: bool = True, outlined: bool = True) -> View:
        """`view` cropped to its mask and a margin, with `zoom` pixels for each of its own, or all that the photo has.

        The camera stays in the world frame of `view`'s. Unless `masked`, the colour is not multiplied by the mask, and
        shows the background where the photo has one; unless `outlined` either, the crop may lack `mask` and `valid`,
        which saves time. Several threads may ask at once.
        """
        from .images.pixels import resize, scaled, to_half, to_single  # OpenCV is slow to import

        inside = None if view.mask is None else view.mask > OPTIONS.faintest_mask
        inside = inside if inside is not None and inside.any() else np.ones(view.color.shape[:2], bool)
        low, high = np.transpose([np.flatnonzero(inside.any(axis))[[0, -1]] + [0, 1] for axis in (0, 1)])
        span = int((high - low).max())
        margin = int(np.ceil(OPTIONS.crop_margin * span))
        low, high = np.maximum(low - margin, 0), np.minimum(high + margin, inside.shape[::-1])
        left, top, width, height = map(int, (*low, *(high - low)))
        crop = self._crop(view if masked or outlined else self._bare(view), (left, top, width, height), zoom)

        size = scaled((crop.camera.width, crop.camera.height), zoom * view.camera.fx / crop.camera.fx)
        color, mask = crop.color, None if crop.mask is None else to_single(crop.mask)
        if masked and mask is not None:
            color = to_single(color) * mask[..., None]
        color = to_half(color if color.shape[1::-1] == size else resize(to_single(color), size))
        mask = None if mask is None else to_half(resize(mask, size))
        valid = None if crop.valid is None else resize(crop.valid.astype(np.float32), size) > 0.99
        return replace(crop, camera=crop.camera.resized(*size), color=color, mask=mask, valid=valid)

    def finest_zoom(self, view: View) -> float:
        """How many pixels the photo has along each of `view`'s."""
        return self.subject(view, zoom=1e3, masked=False).camera.fx / view.camera.fx

    def reading_ahead(self, views: list[View], read: Callable[[View], object]) -> Iterator[Callable[[], object]]:
        """Calls of `read`, for as long as what they ask of this source is kept for the next time."""
        return iter(())

    def _bare(self, view: View) -> View:
        """With no more than `_crop` needs for the colour."""
        return view

    def _crop(self, view: View, window: Window, scale: float) -> View:
        """Not multiplied by its mask, and if possible at least `scale` times as fine as `view`."""
        left, top, width, height = window
        part = np.s_[top : top + height, left : left + width]
        mask, valid = (None if plane is None else plane[part] for plane in (view.mask, view.valid))
        color = view.color[part] if mask is None else view.color[part] / np.maximum(mask, 1e-4)[..., None]
        return replace(view, camera=view.camera.cropped(*window), color=color, mask=mask, valid=valid)


@dataclass(frozen=True, eq=False)
class Ground(Plane):
    """The table under the subject. It is no part of the result, but it throws light on the subject."""

    color: np.ndarray  # [3], its median linear colour in the photos around the subject, at exposure 1


@dataclass(eq=False)
class Capture:
    views: list[View]  # whole frames at the working resolution, sorted by name
    points: np.ndarray | None = None  # [P, 3] sparse points from structure from motion
    light_position: np.ndarray | None = None  # [3] in the camera's frame, if known
    flash_watts: float | None = None  # the power of a Blender point light, if known
    rendered: bool = False  # synthetic pictures: one exposure, no vignetting, no room light, exact masks
    ground: Ground | None = None  # the table, if the subject stood on it in the same way throughout
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # warnings that keep any result from being called good
    rendered_reason: str = ""  # why `rendered` is as it is, for the report
    photos: PhotoSource = field(default_factory=PhotoSource)
    flash_noted: bool = False  # by the EXIF of most photos
    flash_lit: bool = True  # False once stereo has found that most of the light came from elsewhere
    round_grounds: tuple[Ground | None, ...] = ()  # if it was flipped or moved instead, the table of each `View.round`
    left_out: int = 0  # photos that have no view, for want of a pose or a usable mask
    set_aside: int = 0  # further ones, which the artist has left out
    subject_moves: bool = False  # it turned on a turntable, or was flipped or moved: the room is not fixed in its world

    @property
    def grounds(self) -> tuple[Ground | None, ...]:
        """The table of each round."""
        return self.round_grounds or (self.ground,)

    def of_photos(self, kept: list[int]) -> "Capture":
        return replace(self, views=[self.views[index] for index in kept])

    def with_grounds(self, change: Callable[[Ground], Ground]) -> "Capture":
        changed = tuple(ground and change(ground) for ground in self.round_grounds)
        return replace(self, ground=self.ground and change(self.ground), round_grounds=changed)

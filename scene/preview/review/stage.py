"""What the viewport shows of a review, and what a click there means."""

from dataclasses import dataclass, field
from pathlib import Path

import bpy
import numpy as np
from bpy import props
from mathutils import Matrix, Vector

from ....engine.formats import review as stored
from ....engine.formats.corrections import NO_CORRECTIONS, Click, Corrections
from ....engine.formats.errors import InputError
from ....engine.formats.files import refuse_link
from ....engine.formats.review import Review, ReviewPhoto
from ...blender.images import read_bytes
from ...blender.viewports import redraw

Rectangle = tuple[float, float, float, float]  # left, bottom, width and height in a region's pixels
_PICK_PIXELS = 8  # by which a click may miss a point
_VIEWS = [
    ("PHOTO", "Photo", "One photo, with all but the subject veiled in blue"),
    ("ALL", "All", "Every photo with its mask"),
    ("SCENE", "3D", "The cameras, the sparse points, and the shape that the masks leave"),
]


@dataclass(eq=False)
class Stage:
    review: Review | None = None
    corrections: Corrections = NO_CORRECTIONS  # which the masks may not show yet
    folder: Path = Path()
    capture: Path | None = None
    place: Vector = field(default_factory=Vector)  # what the result's coordinates are moved by
    view: str = "PHOTO"
    index: int = 0
    show_mask: bool = True
    pixels: np.ndarray | None = None  # [H, W, 3] uint8 sRGB, rows from the top: what a view other than SCENE shows

    @property
    def photo(self) -> ReviewPhoto:
        assert self.review is not None
        return self.review.photos[self.index]

    def state(self, photo: ReviewPhoto) -> str:
        """In words, if the fit will not use the photo as it does the others."""
        if photo.projection is None:
            return "not placed"
        return "left out" if photo.name in self.corrections.left_out else "" if photo.mask else "no mask"

    def change(self, **changes: object) -> None:
        vars(self).update(changes)
        if self.review is not None:
            self.index %= len(self.review.photos)
        self.pixels = None if self.review is None or self.view == "SCENE" else self._load()
        redraw(bpy.context, "WINDOW")
        redraw(bpy.context, "UI")

    def tiles(self, room: Rectangle) -> tuple[Rectangle, dict[int, Rectangle]]:
        """Where the picture lies in the `room`, and where each photo in it does."""
        assert self.review is not None
        shares, aspect = stored.overview_tiles(self.review.photos)
        if self.view == "PHOTO":
            aspect = self.photo.width / self.photo.height
        width = max(min(room[2], room[3] * aspect), 1)
        height = width / aspect
        left, bottom = room[0] + (room[2] - width) / 2, room[1] + (room[3] - height) / 2
        whole = left, bottom, width, height
        if self.view == "PHOTO":
            return whole, {self.index: whole}
        tiles = [(left + x * width, bottom + (1 - y - h) * height, w * width, h * height) for x, y, w, h in shares]
        return whole, dict(enumerate(tiles))

    def click_in_photo(self, subject: bool, room: Rectangle, x: float, y: float) -> Click | None:
        assert self.review is not None
        for index, (left, bottom, width, height) in self.tiles(room)[1].items():
            at = (x - left) / width, 1 - (y - bottom) / height
            if 0 <= min(at) <= max(at) <= 1:
                return Click(subject, self.review.photos[index].name, tuple(round(float(share), 4) for share in at))
        return None

    def click_in_space(
        self, subject: bool, projection: Matrix, size: tuple[int, int], x: float, y: float
    ) -> Click | None:
        """On the nearest point under the mouse. `projection` is the view's."""
        assert self.review is not None
        positions = self.review.points.positions
        clip = np.column_stack([positions + np.array(self.place), np.ones(len(positions))]) @ np.array(projection).T
        seen = clip[:, :3] / np.maximum(clip[:, 3:], 1e-12)
        misses = np.linalg.norm((seen[:, :2] + 1) / 2 * size - (x, y), axis=1)
        misses[(clip[:, 3] <= 0) | (np.abs(seen[:, 2]) > 1)] = np.inf
        if misses.min() > _PICK_PIXELS:
            return None
        # The subject is only ever taken from, and a point beside it only ever added.
        wanted = (self.review.points.kinds == stored.AROUND) == subject
        near = misses <= _PICK_PIXELS
        near = near & wanted if (near & wanted).any() else near
        return Click(subject, point=tuple(positions[np.where(near, seen[:, 2], np.inf).argmin()].tolist()))

    def _load(self) -> np.ndarray | None:
        folder = self.folder / stored.REVIEW_FOLDER
        if self.view == "ALL":
            return _read(folder / stored.OVERVIEW_FILE)
        picture = _read(folder / stored.picture_file(self.index))
        if picture is None or not (self.show_mask and self.photo.mask):
            return picture
        mask = _read(folder / stored.mask_file(self.index), picture.shape[1::-1])
        return picture if mask is None else stored.with_mask(picture, mask[..., 0] > 127)


stage = Stage()


def _read(path: Path, size: tuple[int, ...] | None = None) -> np.ndarray | None:
    """Blender's Python has no other decoder than an image, which is gone again at once."""
    try:
        refuse_link(path)
        image = bpy.data.images.load(str(path))
    except (InputError, RuntimeError):
        return None
    try:
        if not all(image.size):
            return None
        if size:
            image.scale(*size)
        return read_bytes(image)[::-1, :, :3]
    finally:
        bpy.data.images.remove(image)


class ReviewProperties(bpy.types.PropertyGroup):
    """`window_manager.flashscan_review`: the panel's handles on the stage."""

    view: props.EnumProperty(  # type: ignore[valid-type]
        name="View",
        description="What the viewport shows of the review",
        items=_VIEWS,
        options=set(),
        get=lambda _: [view[0] for view in _VIEWS].index(stage.view),
        set=lambda _, number: stage.change(view=_VIEWS[number][0]),
    )
    photo: props.IntProperty(  # type: ignore[valid-type]
        name="Photo",
        description="Step or drag through the photos. After the last comes the first",
        min=0,
        options=set(),
        get=lambda _: stage.index + 1,
        set=lambda _, number: stage.change(index=number - 1, view="PHOTO" if stage.view == "ALL" else stage.view),
    )
    show_mask: props.BoolProperty(  # type: ignore[valid-type]
        name="Mask",
        description="Veil all but the subject in the photo",
        options=set(),
        get=lambda _: stage.show_mask,
        set=lambda _, shown: stage.change(show_mask=shown),
    )

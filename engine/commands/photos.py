"""The photos as they were fitted, saved with the result so that Blender can show them behind its cameras."""

import io
import os
from pathlib import Path

from PIL import Image

from ..capture.color.spaces import to_srgb8
from ..capture.images.pixels import to_single
from ..capture.views import View
from ..formats.result import PHOTOS_FOLDER, photo_file
from ..jit.threads import in_threads

SIGNATURE = b"Flash Scan photo"  # in each file, so that a later run knows which ones it may replace


def photo_files(folder: Path, views: list[View]) -> dict[str, bytes]:
    """Name in the result `folder` to content, for `files.replace_files`. Files of the user's keep their place."""
    photos = folder / PHOTOS_FOLDER
    if photos.is_symlink() or photos.is_file():
        return {}
    photos.mkdir(exist_ok=True)
    named = {photo_file(index): view for index, view in enumerate(views)}
    names = [name for name in named if _is_ours(folder / name) or not os.path.lexists(folder / name)]
    return dict(zip(names, in_threads(_jpeg_bytes, map(named.get, names)), strict=True))


def _jpeg_bytes(view: View) -> bytes:
    file = io.BytesIO()
    Image.fromarray(to_srgb8(to_single(view.color))).save(file, "JPEG", quality=90, comment=SIGNATURE)
    return file.getvalue()


def remove_surplus_photos(folder: Path, count: int) -> None:
    """Those that an earlier result had beyond the present `count`."""
    if not (folder / PHOTOS_FOLDER).is_symlink():
        while _is_ours(path := folder / photo_file(count)):
            path.unlink()
            count += 1


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return SIGNATURE in file.read(256)

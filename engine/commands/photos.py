"""The photos as they were fitted, saved with the result so that Blender can show them behind its cameras."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from ..capture.color.spaces import to_srgb8
from ..capture.views import View
from ..formats.result import PHOTOS_FOLDER, photo_file

SIGNATURE = b"Flash Scan photo"  # in each file, so that a later run knows which ones it may replace


def photo_files(folder: Path, views: list[View]) -> dict[str, bytes]:
    """Name in the result `folder` to content, for `files.replace_files`. Files of the user's keep their place."""
    photos = folder / PHOTOS_FOLDER
    if photos.is_symlink() or photos.is_file():
        return {}
    photos.mkdir(exist_ok=True)
    files = {}
    for index, view in enumerate(views):
        path = folder / photo_file(index)
        if _is_ours(path) or not (path.exists() or path.is_symlink()):
            file = io.BytesIO()
            Image.fromarray(to_srgb8(view.color.astype(np.float32))).save(file, "JPEG", quality=90, comment=SIGNATURE)
            files[photo_file(index)] = file.getvalue()
    return files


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

"""The folder where masks wait to be inspected and corrected.

Each file we write carries a digest of its own pixels. A file whose pixels do not fit its digest is the user's.
A mask that clicks have corrected stands in the place of the one that was found, which waits in another folder.
"""

import hashlib
import io
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np
from PIL import Image, PngImagePlugin

from ..capture.images.masks import read_mask
from ..capture.images.photos import open_photo
from ..capture.images.pixels import resize
from ..capture.views import View
from ..formats.errors import InputError
from ..formats.files import replace_files
from ..formats.review import CORRECTED_FOLDER

_DIGEST, _SOURCE = "flashscan-digest", "flashscan-source"
_CORRECTED = "corrected"  # as a source
_LARGEST_SIDE = 8192  # pixels; far above any working resolution
_FAULTS = (OSError, SyntaxError, ValueError, Image.DecompressionBombError)


class MaskFile:
    def __init__(self, folder: Path, view: View) -> None:
        # A pose file may name its photos by absolute paths, or above its own folder.
        parts = [re.sub(r"[:\\]", "_", part) if part.strip("./") else "_" for part in PurePosixPath(view.name).parts]
        self.path = folder.joinpath(*parts[:-1], parts[-1] + ".png")
        self._found = folder.parent / CORRECTED_FOLDER / "found" / self.path.relative_to(folder)
        self.size = (view.camera.width, view.camera.height)

    def source(self) -> str | None:
        """What our untouched file was derived from; None for a file that is missing or not ours."""
        with suppress(*_FAULTS), Image.open(self.path, formats=["PNG"]) as image:
            if max(image.size) <= _LARGEST_SIDE and image.info.get(_DIGEST) == _digest(image):
                return image.info.get(_SOURCE)
        return None

    def is_edited(self) -> bool:
        return self.path.exists() and self.source() is None

    def read(self) -> np.ndarray:
        """[H, W] float32 at the view's size."""
        mask = read_mask(open_photo(self.path, self.path.name))
        if abs(mask.shape[1] * self.size[1] / (mask.shape[0] * self.size[0]) - 1) > 0.02:
            cause = f"is {mask.shape[1]}×{mask.shape[0]}, which is not the shape of its photo"
            raise InputError(self.path, cause, "Save it without cropping or turning, or delete it to get a new one.")
        return resize(mask, self.size).clip(0, 1)

    def write(self, mask: np.ndarray, source: str) -> None:
        """Leaves the user's file alone."""
        if self.is_edited():
            return
        image = Image.fromarray(np.round(mask.astype(np.float32) * 255).astype(np.uint8))
        notes = PngImagePlugin.PngInfo()
        notes.add_text(_DIGEST, _digest(image))
        notes.add_text(_SOURCE, source)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        image.save(content := io.BytesIO(), "PNG", pnginfo=notes)
        replace_files(self.path.parent, {self.path.name: content.getvalue()})

    def write_corrected(self, mask: np.ndarray) -> None:
        if self.source() not in (None, _CORRECTED):
            self._found.parent.mkdir(parents=True, exist_ok=True)
            replace_files(self._found.parent, {self._found.name: self.path.read_bytes()})
        self.write(mask, _CORRECTED)

    def restore(self) -> None:
        """Puts back the mask that was found, unless the user has painted on the corrected one."""
        if self._found.is_file() and self.source() == _CORRECTED:
            replace_files(self.path.parent, {self.path.name: self._found.read_bytes()})


def _digest(image: Image.Image) -> str:
    return hashlib.sha256(f"{image.mode}{image.size}".encode() + image.tobytes()).hexdigest()

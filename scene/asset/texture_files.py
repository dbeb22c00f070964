"""Textures as files: an export's, named after its main file, and copies of packed ones for Blender's exporters."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image

from ...engine.formats.errors import InputError
from ...engine.formats.files import replace_files
from ..blender.images import byte_image, read_bytes
from ..preferences import preferences


def give_file(image: Image) -> None:
    """For a packed PNG image, which stays packed. Blender's FBX and OBJ exporters only name a texture's file.

    Its folder is named after its content, so no file is ever replaced by another.
    """
    content, name = image.packed_file.data, f"{bpy.path.clean_name(image.name)}.png"
    folder = preferences().results_folder() / "Textures" / hashlib.sha256(content).hexdigest()[:12]
    with suppress(InputError, OSError):  # All but those two exporters do without.
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / name).exists():
            replace_files(folder, {name: content})
        image.filepath_raw = image.packed_files[0].filepath = str(folder / name)


class TextureFiles:
    def __init__(self, folder: Path, stem: str) -> None:
        self.folder, self.stem = folder, stem
        self._saved: dict[Image, Image] = {}

    def name(self, label: str) -> str:
        # A space would end the name in an .mtl file.
        return re.sub(r"[^\w-]+", "_", f"{self.stem[:40]}_{label[:40].lower()}") + ".png"

    def save(self, image: Image, label: str) -> Image:
        """The image as a file of its own, since exporters skip or misname packed ones."""
        if image not in self._saved:
            self._saved[image] = self.write(read_bytes(image), image.colorspace_settings.is_data, label)
        return self._saved[image]

    def write(self, pixels: np.ndarray, is_data: bool, label: str) -> Image:
        """From bytes [H, W, 4]."""
        path, count = self.folder / self.name(label), 1
        while path.exists():
            count += 1
            path = self.folder / self.name(f"{label[:35]}_{count}")
        draft = byte_image(pixels, is_data)
        draft.save(filepath=str(path))
        image = bpy.data.images.load(str(path))
        image.colorspace_settings.name = draft.colorspace_settings.name
        bpy.data.images.remove(draft)
        self._saved[image] = image
        return image

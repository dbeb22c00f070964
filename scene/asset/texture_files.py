"""Naming an export's textures after its main file, and writing them."""

import re
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image

from ..blender.images import byte_image, read_bytes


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

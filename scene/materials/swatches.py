"""Small shaded balls of the bases, as icons.

A running fit has no materials yet. For those of a scan, Blender's own previews would have EEVEE compile shaders, which
is very slow without a graphics card.
"""

import bpy.utils.previews
import numpy as np
from bpy.types import ImagePreview, Material

from ...engine.formats.result import Basis
from ...engine.formats.srgb import linear_to_srgb
from .principled import editable_sockets, grounds, viewport_values

_SIZE = 32  # pixels
_LIGHT = np.array([-1, 1, 2]) / 6**0.5
_HALFWAY = (_LIGHT + (0, 0, 1)) / np.linalg.norm(_LIGHT + (0, 0, 1))


def ball(basis: Basis, size: int = _SIZE) -> np.ndarray:
    """Premultiplied sRGB and alpha [size, size, 4], rows from the bottom."""
    x, y = np.meshgrid(*[np.linspace(-1.03, 1.03, size)] * 2)
    normals = np.dstack([x, y, np.sqrt((1 - x * x - y * y).clip(0))])
    rgb = shaded(normals, np.array(basis.color), np.array([basis.roughness]), np.array([basis.metallic]))
    alpha = ((1 - np.hypot(x, y)) * size / 2 + 0.5).clip(0, 1)
    return np.dstack([rgb * alpha[..., None], alpha]).astype(np.float32)


def shaded(normals: np.ndarray, color: np.ndarray, roughness: np.ndarray, metallic: np.ndarray) -> np.ndarray:
    """sRGB [..., 3] of a surface seen along -z; roughness and metallic are [..., 1]. A likeness, not the fit's BRDF."""
    diffuse = (0.25 + 0.75 * (normals @ _LIGHT).clip(0))[..., None] * color * (1 - 0.6 * metallic)
    width = np.maximum(roughness, 0.25) ** 2  # A narrower highlight would fall between the pixels.
    highlight = np.exp(((normals @ _HALFWAY).clip(0, 1)[..., None] ** 2 - 1) / (2 * width**2)) * (1 - roughness) ** 2
    return linear_to_srgb((diffuse + highlight * (1 - metallic + 2 * metallic * color)).clip(0, 1))


class Swatches:
    def __init__(self) -> None:
        self._icons: bpy.utils.previews.ImagePreviewCollection | None = None
        self._painted: dict[str, Basis] = {}
        self.entries: list[tuple[str, int]] = []  # a name and an icon for each basis of the running fit

    def show(self, bases: list[Basis]) -> None:
        self.entries = [(basis.name, self._icon(f"fit {index}", basis).icon_id) for index, basis in enumerate(bases)]

    def of_material(self, material: Material) -> ImagePreview:
        """Where the user's own nodes compute a value, the material's viewport value stands in."""
        sockets, typical, values = editable_sockets(material), grounds(material), []
        for name, fallback in viewport_values(material).items():
            socket = sockets.get(name)
            # A Value node may feed the colour, and a Color node the others.
            value = np.resize(np.array(socket.default_value if socket else fallback), len(typical[name]))
            values += (value * typical[name]).tolist()
        basis = Basis("", tuple(values[:3]), *values[3:])
        return self._icon(f"material {material.session_uid}", basis)

    def close(self) -> None:
        if self._icons is not None:
            bpy.utils.previews.remove(self._icons)
        self._icons, self._painted, self.entries = None, {}, []

    def _icon(self, key: str, basis: Basis) -> ImagePreview:
        if self._icons is None:
            self._icons = bpy.utils.previews.new()
        icon = self._icons.get(key) or self._icons.new(key)
        if self._painted.get(key) != basis:
            self._painted[key] = basis
            icon.icon_size = icon.image_size = _SIZE, _SIZE
            icon.icon_pixels_float = icon.image_pixels_float = ball(basis).ravel().tolist()
        return icon


swatches = Swatches()

"""Finding the textures that multiply a material's values: its pattern and its finish."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Image, Material, Node

from ..blender.images import read_bytes
from ..blender.nodes import source
from .controls import controls, map_input

PATTERN, FINISH = "pattern", "finish"
# For each input of the Principled BSDF, its map and the channels of that.
CHANNELS = {"Base Color": (PATTERN, [0, 1, 2]), "Roughness": (FINISH, [1]), "Metallic": (FINISH, [2])}
USD_SCALE = "flashscan_usd_scale"  # a custom property of a muted node after a texture, which names its map
WHITE = (1.0, 1.0, 1.0)
_GROUND = "flashscan_ground"  # a custom property of the texture nodes
_CANVAS = "flashscan_canvas"  # a custom property of the image that plain materials have for a pattern
_LARGEST_CANVAS, _USUAL_CANVAS = 2048, 1024  # pixels


def texture_before(control: Node) -> Node | None:
    """None where the user's own nodes are in between."""
    node = source(map_input(control))
    while node is not None and (node.type == "SEPARATE_COLOR" or (USD_SCALE in node and node.mute)):
        node = source(node.inputs[0])
    return node if node is not None and node.type == "TEX_IMAGE" and node.image and not node.mute else None


def texture_node(material: Material, kind: str) -> Node | None:
    control = controls(material).get("Base Color" if kind == PATTERN else "Roughness")
    return control and texture_before(control)


def has_pattern(material: Material) -> bool:
    node = texture_node(material, PATTERN)
    return node is not None and not is_canvas(node.image)


def ground(texture: Node | None) -> np.ndarray:
    """[3] the map's typical texel on this material, linear: the blue under a white print."""
    return np.array(WHITE if texture is None else texture.get(_GROUND, WHITE), np.float32)


def show(texture: Node, image: Image, typical: Sequence[float] | np.ndarray) -> None:
    texture.image, texture[_GROUND] = image, [float(channel) for channel in typical]


def new_canvas(normals: Image | None) -> Image:
    """A white image for Texture Paint, which would else paint into a plain material's normal map."""
    side = min(normals.size[0], _LARGEST_CANVAS) if normals and normals.size[0] else _USUAL_CANVAS
    image = bpy.data.images.new("Paint", side, side)
    image.pixels.foreach_set(np.ones(side * side * 4, np.float32))
    image.pack()
    image[_CANVAS] = True
    return image


def is_canvas(image: Image) -> bool:
    return _CANVAS in image


def is_blank(image: Image) -> bool:
    return is_canvas(image) and bool((read_bytes(image) == 255).all())

"""Giving a pattern's ground a new colour and keeping its marks, such as white dots on red.

A swatch cannot do that, as it multiplies: there it is white, the red lies in the texture, and blue would give black.

    new = old + share · (chosen − fitted),    share = min(old · fitted / fitted · fitted, 1)

Scans of format 2 had a node group for this, which stays in the materials that their users have rewired.
"""

import numpy as np
from bpy.types import Image, Material, Node, NodeSocket

from ..blender.images import byte_image, read_bytes, remap
from ..blender.nodes import MIX_A, MIX_B, multiplies_colors, socket_by_id, source

_MARK = "flashscan_recolor"


def swap_ground(colors: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The formula above, on `colors` [P, 3]."""
    share = np.minimum(colors @ old / max(old @ old, 1e-12), 1.0)
    return colors + share[:, None] * (new - old)


def is_recolor(node: Node | None) -> bool:
    return node is not None and node.type == "GROUP" and node.node_tree is not None and _MARK in node.node_tree


def group_colors(group: Node) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chosen colour, the fitted one, and the factor of the pattern: [3] each."""
    return _color(group.inputs["Color"]), _color(group.inputs["Fitted"]), _color(group.inputs["Factor"])


def recolored(group: Node, pattern: Image, name: str) -> Image | None:
    """The colours that the group and the factor make of the pattern. None while it has the fitted colour."""
    chosen, fitted, factor = group_colors(group)
    if np.allclose(chosen, fitted, atol=1e-4):
        return None
    pixels = read_bytes(pattern)
    remap(pixels, lambda texels: swap_ground(factor * texels, fitted, chosen), is_data=False)
    image = byte_image(pixels, is_data=False, name=name)
    image.pack()
    return image


def bake_recoloring(material: Material) -> None:
    """Make an export's copy of a material with that group a factor times a texture again, with the same look."""
    tree = material.node_tree
    mixes = [node for node in tree.nodes if multiplies_colors(node)] if tree else []
    mix = next((node for node in mixes if is_recolor(source(socket_by_id(node, MIX_A)))), None)
    group = mix and source(socket_by_id(mix, MIX_A))
    texture = group and source(group.inputs["Pattern"])
    if not (mix and group and texture and getattr(texture, "image", None)):
        return
    tree.links.new(texture.outputs["Color"], socket_by_id(mix, MIX_A))
    if image := recolored(group, texture.image, material.name):
        texture.image = image
        socket_by_id(mix, MIX_B).default_value = (1.0, 1.0, 1.0, 1.0)


def _color(socket: NodeSocket) -> np.ndarray:
    node = source(socket)
    return np.array((node.outputs[0] if node and node.type == "RGB" else socket).default_value[:3], np.float32)

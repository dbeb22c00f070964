"""Recolouring a material whose pattern is much lighter than its ground, such as white dots on red.

glTF can only darken a factor with a texture, so there the factor is white and the red lies in the texture: choosing
blue would give black. A node group swaps the ground's colour instead, and export bakes that into a texture:

    new = old + share · (chosen − fitted),    share = min(old · fitted / fitted · fitted, 1)
"""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Material, Node, NodeSocket, NodeTree

from ..blender.images import linear_colors, packed_image
from ..blender.nodes import MIX_A, MIX_B, add_before, add_node, multiplies_colors, socket_by_id, source

LIGHTER = 2.0  # Up to this ratio of factor to fitted colour, the factor is a fair handle on the colour.
_MARK = "flashscan_recolor"


def is_recolor(node: Node | None) -> bool:
    return node is not None and node.type == "GROUP" and node.node_tree is not None and _MARK in node.node_tree


def insert_recolor(tree: NodeTree, mix: Node, fitted: Sequence[float]) -> Node:
    """Put the group between the pattern and `mix`, which stays last so that any exporter finds the fitted look."""
    pattern = socket_by_id(mix, MIX_A)
    node = add_before("ShaderNodeGroup", mix, -140, 220, node_tree=_recolor_tree(), label="Color")
    node.inputs["Color"].default_value = node.inputs["Fitted"].default_value = (*fitted, 1.0)
    node.inputs["Factor"].default_value = socket_by_id(mix, MIX_B).default_value
    node.inputs["Fitted"].hide = node.inputs["Factor"].hide = True
    tree.links.new(pattern.links[0].from_socket, node.inputs["Pattern"])
    tree.links.new(node.outputs[0], pattern)
    mix.clamp_result = True
    return node


def bake_recoloring(material: Material) -> None:
    """Make an export's copy of a material a factor times a texture again, with the same look."""
    tree = material.node_tree
    mixes = [node for node in tree.nodes if multiplies_colors(node)] if tree else []
    mix = next((node for node in mixes if is_recolor(source(socket_by_id(node, MIX_A)))), None)
    group = mix and source(socket_by_id(mix, MIX_A))
    texture = group and source(group.inputs["Pattern"])
    if not (mix and group and texture and getattr(texture, "image", None)):
        return
    tree.links.new(texture.outputs["Color"], socket_by_id(mix, MIX_A))
    chosen, fitted, factor = (_color(group.inputs[name]) for name in ("Color", "Fitted", "Factor"))
    if not np.allclose(chosen, fitted, atol=1e-4):
        colors = swap_ground(factor * linear_colors(texture.image), fitted, chosen)
        texture.image = packed_image(material.name, colors, texture.image.size)
        socket_by_id(mix, MIX_B).default_value = (1.0, 1.0, 1.0, 1.0)


def _color(socket: NodeSocket) -> np.ndarray:
    node = source(socket)
    return np.array((node.outputs[0] if node and node.type == "RGB" else socket).default_value[:3], np.float32)


def swap_ground(colors: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The formula above, on `colors` [P, 3]."""
    share = np.minimum(colors @ old / max(old @ old, 1e-12), 1.0)
    return colors + share[:, None] * (new - old)


def _recolor_tree() -> NodeTree:
    """Takes and gives colours that are still to be multiplied by the factor."""
    tree = bpy.data.node_groups.new("Recolor", "ShaderNodeTree")
    tree[_MARK] = True
    for name in ("Color", "Pattern", "Fitted", "Factor"):
        tree.interface.new_socket(name, in_out="INPUT", socket_type="NodeSocketColor")
    tree.interface.new_socket("Pattern", in_out="OUTPUT", socket_type="NodeSocketColor")

    def vector(operation: str, *values: NodeSocket) -> NodeSocket:
        node = add_node(tree, "ShaderNodeVectorMath", dict(enumerate(values)), operation=operation)
        return node.outputs["Value" if operation == "DOT_PRODUCT" else "Vector"]

    chosen, pattern, fitted, factor = add_node(tree, "NodeGroupInput", {}).outputs[:4]
    old = vector("MULTIPLY", pattern, factor)
    lengths = {0: vector("DOT_PRODUCT", old, fitted), 1: vector("DOT_PRODUCT", fitted, fitted)}
    share = add_node(tree, "ShaderNodeMath", lengths, operation="DIVIDE", use_clamp=True).outputs[0]
    new = vector("MULTIPLY_ADD", share, vector("SUBTRACT", chosen, fitted), old)
    add_node(tree, "NodeGroupOutput", {0: vector("DIVIDE", new, factor)})
    return tree

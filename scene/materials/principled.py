"""Reading a material: its Principled BSDF, and the one colour, roughness and metallic value to edit."""

from typing import Any

import bpy
import numpy as np
from bpy.types import Image, Material, Node, NodeSocket

from ..blender.nodes import MIX_A, MIX_B, multiplies_colors, set_inputs, socket_by_id, source, upstream
from . import maps
from .controls import LABELS, is_control, value_input
from .recoloring import is_recolor

UV_MAP = "UVMap"
IS_SURFEL = "flashscan_surfel"  # an attribute that is 1 on the discs; meshes lack it and read 0
BASIS_INDEX = "flashscan_basis"  # a custom property: the fitted basis for whose texels the material was made


def node_material(name: str, values: dict[str, Any]) -> tuple[Material, Node]:
    """A new material, and its Principled BSDF with these inputs."""
    material = bpy.data.materials.new(name)
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    principled = principled_node(material)
    set_inputs(principled, values)
    return material, principled


def principled_node(material: Material) -> Node | None:
    nodes = material.node_tree.nodes if material.node_tree else []
    return next((node for node in nodes if node.type == "BSDF_PRINCIPLED"), None)


def image_before(material: Material, name: str) -> Image | None:
    """The nearest that feeds this input of the Principled BSDF, through whatever nodes."""
    principled = principled_node(material)
    nodes = upstream(principled.inputs[name]) if principled else []
    return next((node.image for node in nodes if node.type == "TEX_IMAGE" and node.image), None)


def normal_image(materials: list[Material]) -> Image | None:
    nodes = [node for material in materials if material.node_tree for node in material.node_tree.nodes]
    textures = [source(node.inputs["Color"]) for node in nodes if node.type == "NORMAL_MAP"]
    return next((node.image for node in textures if node and node.type == "TEX_IMAGE"), None)


def surfel_switch(normal_map: Node) -> Node | None:
    """The node that turns a normal map off on the surfels. Its first input is the strength on the meshes."""
    node = source(normal_map.inputs["Strength"]) if normal_map.type == "NORMAL_MAP" else None
    is_switch = node and node.type == "MATH" and getattr(source(node.inputs[1]), "attribute_name", "") == IS_SURFEL
    return node if is_switch else None


def editable_sockets(material: Material) -> dict[str, NodeSocket | None]:
    """The socket that holds each Principled input's value, or None where the user's own nodes compute it."""
    principled = principled_node(material)
    return {name: _constant(principled.inputs[name]) for name in LABELS} if principled else {}


def grounds(material: Material) -> dict[str, np.ndarray]:
    """What its map typically multiplies each of these values by: [3] for the colour, else [1]."""
    principled, found = principled_node(material), {}
    for name, (_, channels) in maps.CHANNELS.items():
        control = principled and source(principled.inputs[name])
        found[name] = maps.ground(maps.texture_before(control) if is_control(control) else None)[channels]
    return found


def viewport_values(material: Material) -> dict[str, Any]:
    return {"Base Color": material.diffuse_color, "Roughness": material.roughness, "Metallic": material.metallic}


def _constant(socket: NodeSocket) -> NodeSocket | None:
    if not socket.is_linked:
        return socket
    link = socket.links[0]
    if link.from_node.type in ("RGB", "VALUE"):
        return link.from_socket
    if is_control(link.from_node):
        return _constant(value_input(link.from_node))
    if multiplies_colors(link.from_node):
        pattern, factor = socket_by_id(link.from_node, MIX_A), socket_by_id(link.from_node, MIX_B)
        group = source(pattern)
        if group is not None and is_recolor(group):
            return _constant(group.inputs["Color"])
        return _constant(factor) or _constant(pattern)
    return None

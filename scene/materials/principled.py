"""One material for each basis, with one colour, roughness and metallic value to edit.

The node trees stay within what Blender's glTF exporter understands: colour × pattern, and a normal map.
"""

from typing import Any

import bpy
import numpy as np
from bpy.types import Image, Material, Node, NodeSocket, NodeTree

from ...engine.formats.result import Basis
from ..blender.nodes import MIX_A, MIX_B, MIX_RESULT, add_before, multiplies_colors, set_inputs, socket_by_id, source
from .recoloring import LIGHTER, insert_recolor, is_recolor

UV_MAP = "UVMap"
IS_SURFEL = "flashscan_surfel"  # an attribute that is 1 on the discs; meshes lack it and read 0
BASIS_INDEX = "flashscan_basis"  # a custom property: the fitted basis for whose texels the material was made
_DARKEST_GROUND = 0.02  # Recolouring cannot tell a darker ground from black marks.


def node_material(name: str, values: dict[str, Any]) -> tuple[Material, Node]:
    """A new material, and its Principled BSDF with these inputs."""
    material = bpy.data.materials.new(name)
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    principled = principled_node(material)
    set_inputs(principled, values)
    return material, principled


def new_material(basis: Basis, normals: Image | None = None) -> Material:
    """For a basis that no mesh uses. It needs the scan's normal map all the same, as it may be given faces."""
    values = {"Base Color": (*basis.color, 1.0), "Roughness": basis.roughness, "Metallic": basis.metallic}
    material, principled = node_material(basis.name, values)
    if normals is not None:
        tree = material.node_tree
        normal_map = add_before("ShaderNodeNormalMap", principled, -200, -300)
        texture = add_before("ShaderNodeTexImage", normal_map, -300, 0, image=normals)
        tree.links.new(texture.outputs["Color"], normal_map.inputs["Color"])
        tree.links.new(normal_map.outputs[0], principled.inputs["Normal"])
    return material


def copy_material(material: Material) -> Material:
    copy = material.copy()
    _drive_solid_view(copy)
    return copy


def normal_image(materials: list[Material]) -> Image | None:
    nodes = [node for material in materials if material.node_tree for node in material.node_tree.nodes]
    textures = [source(node.inputs["Color"]) for node in nodes if node.type == "NORMAL_MAP"]
    return next((node.image for node in textures if node and node.type == "TEX_IMAGE"), None)


def pattern_node(material: Material) -> Node | None:
    """The image texture that multiplies the colour."""
    node = _before_mix(material)
    if node and is_recolor(node):
        node = source(node.inputs["Pattern"])
    return node if node and node.type == "TEX_IMAGE" and node.image and node.image.size[0] else None


def fixed_factor(material: Material) -> tuple[float, ...] | None:
    """[3] what multiplies the pattern, where that is not the colour that the user edits."""
    node = _before_mix(material)
    return node.inputs["Factor"].default_value[:3] if node and is_recolor(node) else None


def _before_mix(material: Material) -> Node | None:
    principled = principled_node(material)
    mix = principled and source(principled.inputs["Base Color"])
    return source(socket_by_id(mix, MIX_A)) if mix and multiplies_colors(mix) else None


def add_pattern(material: Material, image: Image) -> tuple[Node, np.ndarray] | None:
    """Returns the texture, and the colour [3] that its ground must have. None unless the colour is a plain value."""
    principled = principled_node(material)
    if principled is None or principled.inputs["Base Color"].is_linked:
        return None
    tree, base_color = material.node_tree, principled.inputs["Base Color"]
    texture = add_before("ShaderNodeTexImage", principled, -680, 300, image=image)
    _name_uv_map(tree, texture)
    ground = np.maximum(np.array(base_color.default_value[:3], np.float32), _DARKEST_GROUND).clip(max=1)
    recolor = insert_recolor(tree, _multiply_by_white(tree, texture.outputs["Color"], base_color), ground.tolist())
    recolor.inputs["Color"].default_value = base_color.default_value
    _drive_solid_view(material)
    return texture, ground


def make_editable(material: Material, basis: Basis) -> None:
    """Prepare a material of the glTF importer for editing, and for use on the surfels."""
    tree = material.node_tree
    principled = principled_node(material)
    if principled is None:
        return
    material.use_backface_culling = False  # a surfel has two sides
    _expose_color(tree, principled.inputs["Base Color"], basis)
    metallic = principled.inputs["Metallic"]
    metallic.default_value = round(metallic.default_value, 3)  # 0.000602 would not fit on its slider
    for node in list(tree.nodes):
        if node.type == "TEX_IMAGE" and not node.inputs["Vector"].is_linked:
            _name_uv_map(tree, node)
        elif node.type == "NORMAL_MAP":
            _spare_surfels(tree, node)
    for node in tree.nodes:
        node.select = False
    _drive_solid_view(material)


def editable_sockets(material: Material) -> dict[str, NodeSocket | None]:
    """The socket that holds each Principled input's value, or None where the user's own nodes compute it."""
    principled = principled_node(material)
    if principled is None:
        return {}
    return {name: _constant(principled.inputs[name]) for name in ("Base Color", "Roughness", "Metallic")}


def viewport_values(material: Material) -> dict[str, Any]:
    return {"Base Color": material.diffuse_color, "Roughness": material.roughness, "Metallic": material.metallic}


def _constant(socket: NodeSocket) -> NodeSocket | None:
    if not socket.is_linked:
        return socket
    link = socket.links[0]
    if link.from_node.type in ("RGB", "VALUE"):
        return link.from_socket
    if multiplies_colors(link.from_node):
        pattern, factor = socket_by_id(link.from_node, MIX_A), socket_by_id(link.from_node, MIX_B)
        group = source(pattern)
        if group is not None and is_recolor(group):
            return _constant(group.inputs["Color"])
        return _constant(factor) or _constant(pattern)
    return None


def _expose_color(tree: NodeTree, base_color: NodeSocket, basis: Basis) -> None:
    """Give a patterned material a colour wheel of its own."""
    if not base_color.is_linked:
        return
    pattern, mix = base_color.links[0].from_socket, base_color.links[0].from_node
    if not multiplies_colors(mix):  # The importer leaves out a white factor.
        mix = _multiply_by_white(tree, pattern, base_color)
    factor = socket_by_id(mix, MIX_B)
    if any(top > LIGHTER * ground for top, ground in zip(factor.default_value[:3], basis.color, strict=True)):
        tree.nodes.active = insert_recolor(tree, mix, basis.color)
    else:
        color = add_before("ShaderNodeRGB", mix, -220, 280)
        color.label, mix.label = "Color", "Color × Pattern"
        color.outputs[0].default_value = factor.default_value
        tree.links.new(color.outputs[0], factor)
        tree.nodes.active = color


def _multiply_by_white(tree: NodeTree, pattern: NodeSocket, base_color: NodeSocket) -> Node:
    mix = add_before("ShaderNodeMix", base_color.node, -200, 200, data_type="RGBA", blend_type="MULTIPLY")
    mix.inputs[0].default_value = 1.0
    socket_by_id(mix, MIX_B).default_value = (1.0, 1.0, 1.0, 1.0)
    tree.links.new(pattern, socket_by_id(mix, MIX_A))
    tree.links.new(socket_by_id(mix, MIX_RESULT), base_color)
    return mix


def _name_uv_map(tree: NodeTree, texture: Node) -> None:
    """What Geometry Nodes make has no default UV map."""
    uv = add_before("ShaderNodeUVMap", texture, -200, -120, uv_map=UV_MAP)
    tree.links.new(uv.outputs["UV"], texture.inputs["Vector"])


def _spare_surfels(tree: NodeTree, normal_map: Node) -> None:
    """A disc has its own normal and no tangents, so the meshes' normal map would tilt it at random."""
    strength = add_before("ShaderNodeMath", normal_map, -220, -330, operation="SUBTRACT", label="Meshes Only")
    strength.inputs[0].default_value = 1.0
    is_surfel = add_before("ShaderNodeAttribute", strength, -200, 0, attribute_name=IS_SURFEL)
    tree.links.new(is_surfel.outputs[2], strength.inputs[1])  # "Fac" before 5.0, then "Factor"
    tree.links.new(strength.outputs[0], normal_map.inputs["Strength"])


def _drive_solid_view(material: Material) -> None:
    """Solid shading ignores nodes, and would not show an edit."""
    sockets = editable_sockets(material)
    targets = [("diffuse_color", channel, sockets.get("Base Color")) for channel in range(3)]
    targets += [("roughness", -1, sockets.get("Roughness")), ("metallic", -1, sockets.get("Metallic"))]
    for name, index, socket in targets:
        if socket is None:
            continue
        driver = material.driver_add(name, index).driver
        driver.type = "AVERAGE"  # needs no permission to run scripts
        target = (driver.variables[0] if driver.variables else driver.variables.new()).targets[0]
        target.id_type, target.id = "MATERIAL", material
        target.data_path = f"node_tree.{socket.path_from_id('default_value')}" + (f"[{index}]" if index >= 0 else "")


def principled_node(material: Material) -> Node | None:
    nodes = material.node_tree.nodes if material.node_tree else []
    return next((node for node in nodes if node.type == "BSDF_PRINCIPLED"), None)

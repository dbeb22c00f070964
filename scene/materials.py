"""One material for each basis, with one colour, roughness and metallic value to edit.

The node trees stay within what Blender's glTF exporter understands: colour × pattern, and a normal map.
"""

from __future__ import annotations

import bpy
from bpy.types import Material, Node, NodeSocket, NodeTree

from ..engine.result import Basis
from .nodes import MIX_A, MIX_B, MIX_RESULT, add_before, multiplies_colors, socket_by_id, source
from .recoloring import LIGHTER, insert_recolor, is_recolor

UV_MAP = "UVMap"
IS_SURFEL = "flashscan_surfel"  # an attribute that is 1 on the discs; meshes lack it and read 0


def new_material(basis: Basis) -> Material:
    """For a basis that no mesh uses."""
    material = bpy.data.materials.new(basis.name)
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    principled = _principled(material)
    assert principled is not None
    inputs = principled.inputs
    inputs["Base Color"].default_value = (*basis.color, 1.0)
    inputs["Roughness"].default_value = basis.roughness
    inputs["Metallic"].default_value = basis.metallic
    return material


def make_editable(material: Material, basis: Basis) -> None:
    """Prepare a material of the glTF importer for editing, and for use on the surfels."""
    tree = material.node_tree
    principled = _principled(material)
    if principled is None:
        return
    material.use_backface_culling = False  # a surfel has two sides
    _expose_color(tree, principled.inputs["Base Color"], basis)
    metallic = principled.inputs["Metallic"]
    metallic.default_value = round(metallic.default_value, 3)  # 0.000602 would not fit on its slider
    for node in list(tree.nodes):
        if node.type == "TEX_IMAGE" and not node.inputs["Vector"].is_linked:
            # Geometry Nodes' discs have no default UV map, so it must be named.
            uv = add_before(tree, "ShaderNodeUVMap", node, -200, -120)
            uv.uv_map = UV_MAP
            tree.links.new(uv.outputs["UV"], node.inputs["Vector"])
        elif node.type == "NORMAL_MAP":
            _spare_surfels(tree, node)
    for node in tree.nodes:
        node.select = False
    _drive_solid_view(material)


def editable_sockets(material: Material) -> dict[str, NodeSocket | None]:
    """The socket that holds each Principled input's value, or None where the user's own nodes compute it."""
    principled = _principled(material)
    if principled is None:
        return {}
    return {name: _constant(principled.inputs[name]) for name in ("Base Color", "Roughness", "Metallic")}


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
        mix = add_before(tree, "ShaderNodeMix", base_color.node, -200, 200)
        mix.data_type, mix.blend_type = "RGBA", "MULTIPLY"
        mix.inputs[0].default_value = 1.0
        socket_by_id(mix, MIX_B).default_value = (1.0, 1.0, 1.0, 1.0)
        tree.links.new(pattern, socket_by_id(mix, MIX_A))
        tree.links.new(socket_by_id(mix, MIX_RESULT), base_color)
    factor = socket_by_id(mix, MIX_B)
    if any(top > LIGHTER * ground for top, ground in zip(factor.default_value[:3], basis.color, strict=True)):
        tree.nodes.active = insert_recolor(tree, mix, basis.color)
    else:
        color = add_before(tree, "ShaderNodeRGB", mix, -220, 280)
        color.label, mix.label = "Color", "Color × Pattern"
        color.outputs[0].default_value = factor.default_value
        tree.links.new(color.outputs[0], factor)
        tree.nodes.active = color


def _spare_surfels(tree: NodeTree, normal_map: Node) -> None:
    """A disc has its own normal and no tangents, so the meshes' normal map would tilt it at random."""
    strength = add_before(tree, "ShaderNodeMath", normal_map, -220, -330)
    strength.operation, strength.label = "SUBTRACT", "Meshes Only"
    strength.inputs[0].default_value = 1.0
    is_surfel = add_before(tree, "ShaderNodeAttribute", strength, -200, 0)
    is_surfel.attribute_name = IS_SURFEL
    tree.links.new(is_surfel.outputs[2], strength.inputs[1])  # "Fac" before 5.0, then "Factor"
    tree.links.new(strength.outputs[0], normal_map.inputs["Strength"])


def _drive_solid_view(material: Material) -> None:
    """Solid shading ignores nodes, and would not show an edit."""
    sockets = editable_sockets(material)
    targets = [("diffuse_color", channel, sockets["Base Color"]) for channel in range(3)]
    targets += [("roughness", -1, sockets["Roughness"]), ("metallic", -1, sockets["Metallic"])]
    for name, index, socket in targets:
        if socket is None:
            continue
        driver = material.driver_add(name, index).driver
        driver.type = "AVERAGE"  # needs no permission to run scripts
        target = driver.variables.new().targets[0]
        target.id_type, target.id = "MATERIAL", material
        target.data_path = f"node_tree.{socket.path_from_id('default_value')}" + (f"[{index}]" if index >= 0 else "")


def _principled(material: Material) -> Node | None:
    nodes = material.node_tree.nodes if material.node_tree else []
    return next((node for node in nodes if node.type == "BSDF_PRINCIPLED"), None)

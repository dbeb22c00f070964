"""One material for each basis, with one colour, roughness and metallic value to edit.

The node trees stay within what Blender's glTF exporter understands: colour × pattern, and a normal map.
"""

from __future__ import annotations

import bpy
from bpy.types import Material, Node, NodeSocket, NodeTree

from ..engine.result import Basis

UV_MAP = "UVMap"
IS_SURFEL = "flashscan_surfel"  # an attribute that is 1 on the discs; meshes lack it and read 0

# The colour sockets of a Mix node, whose names are not unique.
_MIX_A, _MIX_B, _MIX_RESULT = "A_Color", "B_Color", "Result_Color"


def new_material(basis: Basis) -> Material:
    """For a basis that no mesh uses."""
    material = bpy.data.materials.new(basis.name)
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    principled = _first(material.node_tree, "BSDF_PRINCIPLED")
    assert principled is not None
    inputs = principled.inputs
    inputs["Base Color"].default_value = (*basis.color, 1.0)
    inputs["Roughness"].default_value = basis.roughness
    inputs["Metallic"].default_value = basis.metallic
    return material


def make_editable(material: Material) -> None:
    """Prepare a material of the glTF importer for editing, and for use on the surfels."""
    tree = material.node_tree
    principled = _first(tree, "BSDF_PRINCIPLED")
    if principled is None:
        return
    material.use_backface_culling = False  # a surfel has two sides
    _expose_color(tree, principled.inputs["Base Color"])
    for node in list(tree.nodes):
        if node.type == "TEX_IMAGE" and not node.inputs["Vector"].is_linked:
            # Geometry Nodes' discs have no default UV map, so it must be named.
            uv = _add_before(tree, "ShaderNodeUVMap", node, -200, -120)
            uv.uv_map = UV_MAP
            tree.links.new(uv.outputs["UV"], node.inputs["Vector"])
        elif node.type == "NORMAL_MAP":
            _spare_surfels(tree, node)
    for node in tree.nodes:
        node.select = False
    _drive_solid_view(material)


def editable_sockets(material: Material) -> dict[str, NodeSocket | None]:
    """The socket that holds each Principled input's value, or None where the user's own nodes compute it."""
    principled = _first(material.node_tree, "BSDF_PRINCIPLED") if material.node_tree else None
    if principled is None:
        return {}
    return {name: _constant(principled.inputs[name]) for name in ("Base Color", "Roughness", "Metallic")}


def _constant(socket: NodeSocket) -> NodeSocket | None:
    if not socket.is_linked:
        return socket
    link = socket.links[0]
    if link.from_node.type in ("RGB", "VALUE"):
        return link.from_socket
    if _multiplies_colors(link.from_node):
        return _constant(_socket(link.from_node, _MIX_B)) or _constant(_socket(link.from_node, _MIX_A))
    return None


def _expose_color(tree: NodeTree, base_color: NodeSocket) -> None:
    """Give a patterned material a colour wheel of its own."""
    if not base_color.is_linked:
        return
    pattern, mix = base_color.links[0].from_socket, base_color.links[0].from_node
    if not _multiplies_colors(mix):  # The importer leaves out a white factor.
        mix = _add_before(tree, "ShaderNodeMix", base_color.node, -200, 200)
        mix.data_type, mix.blend_type = "RGBA", "MULTIPLY"
        mix.inputs[0].default_value = 1.0
        _socket(mix, _MIX_B).default_value = (1.0, 1.0, 1.0, 1.0)
        tree.links.new(pattern, _socket(mix, _MIX_A))
        tree.links.new(_socket(mix, _MIX_RESULT), base_color)
    factor = _socket(mix, _MIX_B)
    if not factor.is_linked:
        color = _add_before(tree, "ShaderNodeRGB", mix, -220, 280)
        color.label, mix.label = "Color", "Color × Pattern"
        color.outputs[0].default_value = factor.default_value
        tree.links.new(color.outputs[0], factor)
        tree.nodes.active = color


def _spare_surfels(tree: NodeTree, normal_map: Node) -> None:
    """A disc has its own normal and no tangents, so the meshes' normal map would tilt it at random."""
    strength = _add_before(tree, "ShaderNodeMath", normal_map, -220, -330)
    strength.operation, strength.label = "SUBTRACT", "Meshes Only"
    strength.inputs[0].default_value = 1.0
    is_surfel = _add_before(tree, "ShaderNodeAttribute", strength, -200, 0)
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


def _multiplies_colors(node: Node) -> bool:
    return node.type == "MIX" and node.data_type == "RGBA" and node.blend_type == "MULTIPLY"


def _first(tree: NodeTree, kind: str) -> Node | None:
    return next((node for node in tree.nodes if node.type == kind), None)


def _socket(node: Node, identifier: str) -> NodeSocket:
    return next(socket for socket in (*node.inputs, *node.outputs) if socket.identifier == identifier)


def _add_before(tree: NodeTree, kind: str, neighbour: Node, right: float, up: float) -> Node:
    node = tree.nodes.new(kind)
    node.parent = neighbour.parent
    node.location = (neighbour.location.x + right, neighbour.location.y + up)
    return node

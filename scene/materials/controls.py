"""A material's swatch and sliders: nodes that multiply one value by a map, as glTF does.

The value is the node's own input. The Material tab does not show a Color node, and Blender 4's glTF exporter does not
read a node group's input.
"""

from bpy.types import Material, Node, NodeSocket

from ..blender.nodes import MIX_A, MIX_B, MIX_RESULT, add_node, multiplies_colors, socket_by_id

LABELS = {"Base Color": "Color", "Roughness": "Roughness", "Metallic": "Metallic"}  # by the Principled BSDF's input
_MARK = "flashscan_control"  # a custom property of the nodes: the input that they serve


def is_control(node: Node | None) -> bool:
    """Not once the user has made it do something else."""
    if node is None or _MARK not in node or node.mute:
        return False
    if node.type == "MATH":
        return bool(node.operation == "MULTIPLY")
    return multiplies_colors(node) and not node.inputs[0].is_linked and node.inputs[0].default_value == 1


def controls(material: Material) -> dict[str, Node]:
    """By the input that each serves, even if the user has put other nodes after it."""
    nodes = material.node_tree.nodes[:] if material.node_tree else []
    return {
        node[_MARK]: node for node in reversed(nodes) if is_control(node) and any(o.is_linked for o in node.outputs)
    }


def value_input(control: Node) -> NodeSocket:
    return control.inputs[1] if control.type == "MATH" else socket_by_id(control, MIX_B)


def map_input(control: Node) -> NodeSocket:
    return control.inputs[0] if control.type == "MATH" else socket_by_id(control, MIX_A)


def add_control(principled: Node, name: str, texels: NodeSocket) -> Node:
    """It takes over the input's value."""
    tree, socket = principled.id_data, principled.inputs[name]
    look = {"name": LABELS[name], "label": LABELS[name], "show_options": False, "width": 180}
    if socket.type == "RGBA":
        node = add_node(tree, "ShaderNodeMix", {0: 1.0}, data_type="RGBA", blend_type="MULTIPLY", **look)
        node.inputs[0].hide, product = True, socket_by_id(node, MIX_RESULT)
        map_input(node).default_value = (1.0, 1.0, 1.0, 1.0)  # in case the user takes the map away
    else:
        node = add_node(tree, "ShaderNodeMath", {0: 1.0}, operation="MULTIPLY", **look)
        product = node.outputs[0]
    node[_MARK] = name
    value_input(node).default_value = socket.default_value
    tree.links.new(texels, map_input(node))
    tree.links.new(product, socket)
    socket.show_expanded = True  # in the Material tab
    return node

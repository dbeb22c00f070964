"""Small tools for building and reading node trees."""

from typing import Any

from bpy.types import Node, NodeSocket, NodeTree

# The colour sockets of a Mix node, whose names are not unique.
MIX_A, MIX_B, MIX_RESULT = "A_Color", "B_Color", "Result_Color"


def add_node(tree: NodeTree, kind: str, inputs: dict[Any, Any], **options: Any) -> Node:
    """Nodes line up in the order of their making."""
    node = tree.nodes.new(kind)
    node.location = (170 * len(tree.nodes), -120 * (len(tree.nodes) % 3))
    for option, value in options.items():
        setattr(node, option, value)
    set_inputs(node, inputs)
    return node


def set_inputs(node: Node, inputs: dict[Any, Any]) -> None:
    """`inputs` maps a name or an index to a socket to link, or a value."""
    for key, value in inputs.items():
        if isinstance(value, NodeSocket):
            node.id_data.links.new(value, node.inputs[key])
        else:
            node.inputs[key].default_value = value


def add_before(kind: str, neighbour: Node, right: float, up: float, **options: Any) -> Node:
    node = add_node(neighbour.id_data, kind, {}, parent=neighbour.parent, **options)
    node.location = (neighbour.location.x + right, neighbour.location.y + up)
    return node


def source(socket: NodeSocket) -> Node | None:
    return socket.links[0].from_node if socket.is_linked else None


def upstream(socket: NodeSocket) -> list[Node]:
    """All nodes that feed it, the nearest first."""
    found = [link.from_node for link in socket.links]
    for node in found:
        sources = dict.fromkeys(source(entry) for entry in node.inputs if entry.is_linked)
        found += [before for before in sources if before not in found]
    return found


def socket_by_id(node: Node, identifier: str) -> NodeSocket:
    return next(socket for socket in (*node.inputs, *node.outputs) if socket.identifier == identifier)


def multiplies_colors(node: Node) -> bool:
    return node.type == "MIX" and node.data_type == "RGBA" and node.blend_type == "MULTIPLY"

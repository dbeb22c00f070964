"""The Geometry Nodes that draw surfels: Gaussian splats where Blender has them (5.3), else opaque discs."""

from typing import Any

import bpy
from bpy.types import Material, NodeSocket, NodeTree

from ..blender.nodes import add_node
from ..materials.principled import IS_SURFEL, UV_MAP

HAS_SPLATS = hasattr(bpy.types, "GeometryNodePointsSetType")
SPLAT_OPACITY = "radiance:base"  # Blender reads a splat's opacity from the fourth component.
RIM_OPACITY = 0.3  # A disc is opaque, so it ends where its Gaussian has faded to this opacity.
_CORNERS = 8


def weight_name(basis: int) -> str:
    return f"weight_{basis}"


def new_tree(name: str) -> NodeTree:
    tree = bpy.data.node_groups.new(name, "GeometryNodeTree")
    tree.is_modifier = True
    for side in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=side, socket_type="NodeSocketGeometry")
    return tree


def fill_tree(tree: NodeTree, materials: dict[int, Material], weights: int, splats: bool) -> None:
    tree.nodes.clear()
    points = _add(tree, "NodeGroupInput", {})
    for index in range(weights):  # They would be copied to every corner of every disc.
        points = _add(tree, "GeometryNodeRemoveAttribute", {0: points, "Name": weight_name(index)})
    add_node(tree, "NodeGroupOutput", {0: (_splats if splats else _discs)(tree, points, materials)})


def _discs(tree: NodeTree, points: NodeSocket, materials: dict[int, Material]) -> NodeSocket:
    opacity = _attribute(tree, "opacity", "FLOAT")
    placement = {
        "Points": points,
        "Selection": _add(tree, "ShaderNodeMath", {0: opacity, 1: RIM_OPACITY}, operation="GREATER_THAN"),
        "Instance": _add(tree, "GeometryNodeMeshCircle", {"Vertices": _CORNERS}, fill_type="NGON"),
        "Rotation": _attribute(tree, "rotation", "QUATERNION"),
        "Scale": _attribute(tree, "size", "FLOAT_VECTOR"),
    }
    discs = _add(tree, "GeometryNodeRealizeInstances", {0: _add(tree, "GeometryNodeInstanceOnPoints", placement)})
    discs = _for_materials(tree, discs, "CORNER")
    for index, material in materials.items():
        discs = _add(tree, "GeometryNodeSetMaterial", {0: discs, "Selection": _leads(tree, index), 2: material})
    return discs


def _splats(tree: NodeTree, points: NodeSocket, materials: dict[int, Material]) -> NodeSocket:
    """A point cloud renders with one material, so each basis is an instance of its own."""
    points = _for_materials(tree, points, "POINT")
    clouds = []
    for index, material in materials.items():
        cloud = _add(tree, "GeometryNodeMeshToPoints", {0: points, "Selection": _leads(tree, index)})
        cloud = _add(tree, "GeometryNodePointsSetType", {0: cloud, "Type": "3D Gaussian Splat"})
        clouds.append(_add(tree, "GeometryNodeSetMaterial", {0: cloud, "Material": material}))
    instances = add_node(tree, "GeometryNodeGeometryToInstance", {})
    for cloud in clouds:
        tree.links.new(cloud, instances.inputs[0])
    return instances.outputs[0]


def _for_materials(tree: NodeTree, geometry: NodeSocket, uv_domain: str) -> NodeSocket:
    """Store what the bases' materials read."""
    uv = {0: geometry, "Name": UV_MAP, "Value": _attribute(tree, "texel", "FLOAT_VECTOR")}
    geometry = _add(tree, "GeometryNodeStoreNamedAttribute", uv, data_type="FLOAT2", domain=uv_domain)
    mark = {0: geometry, "Name": IS_SURFEL, "Value": 1.0}
    return _add(tree, "GeometryNodeStoreNamedAttribute", mark, data_type="FLOAT")


def _leads(tree: NodeTree, basis: int) -> NodeSocket:
    return _add(tree, "ShaderNodeMath", {0: _attribute(tree, "basis", "INT"), 1: basis, 2: 0.5}, operation="COMPARE")


def _attribute(tree: NodeTree, name: str, kind: str) -> NodeSocket:
    return _add(tree, "GeometryNodeInputNamedAttribute", {"Name": name}, data_type=kind)


def _add(tree: NodeTree, kind: str, inputs: dict[Any, Any], **options: Any) -> NodeSocket:
    return add_node(tree, kind, inputs, **options).outputs[0]

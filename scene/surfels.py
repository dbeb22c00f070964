"""Surfels as the vertices of a mesh, which Geometry Nodes turn into discs."""

from __future__ import annotations

from typing import Any

import bpy
import numpy as np
from bpy.types import Material, NodeSocket, NodeTree, Object

from ..engine.result import Surfels
from .materials import IS_SURFEL, UV_MAP
from .nodes import add_node
from .scans import PART

# A disc is opaque, so it ends where its Gaussian has faded to this opacity.
RIM_OPACITY = 0.3
_CORNERS = 8


def new_surfels(name: str, surfels: Surfels, materials: list[Material]) -> Object:
    """Each disc takes the material of its leading basis."""
    count = len(surfels.positions)
    reach = np.sqrt(2 * np.log(np.maximum(surfels.opacities / RIM_OPACITY, 1.0)))  # [N] in standard deviations
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(count)
    mesh.attributes["position"].data.foreach_set("vector", _flat(surfels.positions))
    for attribute, kind, key, values in (
        ("rotation", "QUATERNION", "value", surfels.rotations),
        ("size", "FLOAT_VECTOR", "vector", np.column_stack([surfels.scales, surfels.scales.min(1)]) * reach[:, None]),
        ("texel", "FLOAT_VECTOR", "vector", np.column_stack([surfels.uv[:, 0], 1 - surfels.uv[:, 1], np.zeros(count)])),
        ("opacity", "FLOAT", "value", surfels.opacities),
    ):
        mesh.attributes.new(attribute, kind, "POINT").data.foreach_set(key, _flat(values))
    mesh.attributes.new("basis", "INT", "POINT").data.foreach_set("value", surfels.weights.argmax(1).astype(np.int32))
    for material in materials:
        mesh.materials.append(material)
    mesh.update()

    obj = bpy.data.objects.new(name, mesh)
    obj[PART] = "surfels"
    obj.modifiers.new("Discs", "NODES").node_group = _disc_tree(name, materials)
    return obj


def _flat(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32).ravel()


def _disc_tree(name: str, materials: list[Material]) -> NodeTree:
    tree = bpy.data.node_groups.new(name, "GeometryNodeTree")
    tree.is_modifier = True
    for side in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=side, socket_type="NodeSocketGeometry")

    def add(kind: str, inputs: dict[str | int, Any], **options: Any) -> NodeSocket:
        return add_node(tree, kind, inputs, **options).outputs[0]

    def attribute(name: str, kind: str) -> NodeSocket:
        return add("GeometryNodeInputNamedAttribute", {"Name": name}, data_type=kind)

    def store(geometry: NodeSocket, name: str, value: Any, **options: Any) -> NodeSocket:
        return add("GeometryNodeStoreNamedAttribute", {0: geometry, "Name": name, "Value": value}, **options)

    visible = add("ShaderNodeMath", {0: attribute("opacity", "FLOAT"), 1: RIM_OPACITY}, operation="GREATER_THAN")
    placement: dict[str | int, Any] = {
        "Points": add("NodeGroupInput", {}),
        "Selection": visible,
        "Instance": add("GeometryNodeMeshCircle", {"Vertices": _CORNERS}, fill_type="NGON"),
        "Rotation": attribute("rotation", "QUATERNION"),
        "Scale": attribute("size", "FLOAT_VECTOR"),
    }
    discs = add("GeometryNodeRealizeInstances", {0: add("GeometryNodeInstanceOnPoints", placement)})
    discs = store(discs, UV_MAP, attribute("texel", "FLOAT_VECTOR"), data_type="FLOAT2", domain="CORNER")
    discs = store(discs, IS_SURFEL, 1.0, data_type="FLOAT")
    basis = attribute("basis", "INT")
    for index, material in enumerate(materials):
        leads = add("ShaderNodeMath", {0: basis, 1: index, 2: 0.5}, operation="COMPARE")
        discs = add("GeometryNodeSetMaterial", {0: discs, "Selection": leads, "Material": material})
    add_node(tree, "NodeGroupOutput", {0: discs})
    return tree

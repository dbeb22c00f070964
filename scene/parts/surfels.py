"""Surfels as the vertices of a mesh, which Geometry Nodes turn into splats or discs."""

import bpy
import numpy as np
from bpy.types import Collection, Material, Mesh, Object

from ...engine.formats.quaternions import quaternion_axes
from ...engine.formats.result import THICKNESS, Surfels
from ..blender.attributes import read, write
from ..scans import PART, parts
from .surfel_nodes import HAS_SPLATS, RIM_OPACITY, SPLAT_OPACITY, fill_tree, new_tree, weight_name

_MODIFIERS = ("Surfels", "Discs")  # the name of ours, and its name in format 1


def new_surfels(name: str, surfels: Surfels, materials: list[Material]) -> Object:
    """Each surfel takes the material of its leading basis."""
    count = len(surfels.positions)
    reach = np.sqrt(2 * np.log(np.maximum(surfels.opacities / RIM_OPACITY, 1.0)))  # [N] in standard deviations
    narrower = surfels.scales.min(1)
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(count)
    write(mesh, "position", surfels.positions, "FLOAT_VECTOR")
    write(mesh, "rotation", surfels.rotations, "QUATERNION")
    write(mesh, "size", np.column_stack([surfels.scales, narrower]) * reach[:, None], "FLOAT_VECTOR")
    write(mesh, "texel", np.column_stack([surfels.uv[:, 0], 1 - surfels.uv[:, 1], np.zeros(count)]), "FLOAT_VECTOR")
    write(mesh, "opacity", surfels.opacities, "FLOAT")
    write(mesh, "basis", surfels.weights.argmax(1), "INT")
    store_weights(mesh, surfels.weights)
    if HAS_SPLATS:
        write(mesh, "scale", np.column_stack([surfels.scales, THICKNESS * narrower]), "FLOAT_VECTOR")
        write(mesh, SPLAT_OPACITY, np.column_stack([np.zeros((count, 3)), surfels.opacities]), "FLOAT4")

    obj = bpy.data.objects.new(name, mesh)
    obj[PART] = "surfels"
    if HAS_SPLATS:
        # A ray that slips through the nearest splats is caught by them on its way out, which would darken them by 40%.
        obj.visible_shadow = obj.visible_diffuse = obj.visible_glossy = False
    obj.modifiers.new(_MODIFIERS[0], "NODES").node_group = new_tree(name)
    use_materials(obj, dict(enumerate(materials)))
    return obj


def clouds(scan: Collection) -> list[Object]:
    """The scan's surfels, unless the user is editing them or has applied their modifier."""
    needed = ("rotation", "size", "opacity", "basis", weight_name(0))
    found = [obj for obj in parts(scan, "surfels") if obj.type == "MESH" and not obj.data.is_editmode]
    return [obj for obj in found if all(name in obj.data.attributes for name in needed)]


def use_materials(obj: Object, materials: dict[int, Material]) -> None:
    """`materials` maps a value of the `basis` attribute to its material."""
    obj.data.materials.clear()
    for material in materials.values():
        obj.data.materials.append(material)
    splats = HAS_SPLATS and SPLAT_OPACITY in obj.data.attributes
    for modifier in obj.modifiers:
        if modifier.type == "NODES" and modifier.name in _MODIFIERS and modifier.node_group:
            if modifier.node_group.users > 1:  # A duplicated scan has a list of its own.
                modifier.node_group = new_tree(obj.name)
            fill_tree(modifier.node_group, materials, _weight_count(obj.data), splats)
    obj.data.update()


def store_weights(mesh: Mesh, weights: np.ndarray) -> None:
    for index, column in enumerate(weights.T):
        write(mesh, weight_name(index), column, "FLOAT")


def fitted_weights(mesh: Mesh) -> np.ndarray:
    """[N, K] as they were imported; edits change only the `basis` attribute."""
    return np.column_stack([read(mesh, weight_name(index)) for index in range(_weight_count(mesh))])


def _weight_count(mesh: Mesh) -> int:
    return next(index for index in range(len(mesh.attributes) + 1) if weight_name(index) not in mesh.attributes)


def disc_axes(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Two vectors [N, 3] from each disc's centre to its rim, at right angles. Zero for one too faint to show."""
    first, second = tangents(read(mesh, "rotation"))
    size = read(mesh, "size")
    return first * size[:, :1], second * size[:, 1:2]


def tangents(rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where unit quaternions [N, 4] turn the x and the y axis, each [N, 3]."""
    first, second, _ = quaternion_axes(*rotations.T)
    return np.column_stack(first), np.column_stack(second)

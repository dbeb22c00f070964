"""A scene's parts as Blender objects."""

from __future__ import annotations

import bpy
import numpy as np
from mathutils import Vector

from ..studio import link
from .catalog import Part, Scene


def build(part: Part, scene: Scene) -> None:
    rows, columns, _ = part.grid.shape
    index = np.arange(rows * columns).reshape(rows, columns)
    if part.closed:
        index = np.column_stack([index, index[:, 0]])
    quads = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], -1).reshape(-1, 4)
    mesh = bpy.data.meshes.new(part.name)
    mesh.from_pydata(part.grid.reshape(-1, 3) * scene.scale + scene.shift, [], quads.tolist())
    mesh.shade_smooth()
    paint = np.ones((rows, columns, 4), np.float32)
    paint[..., :3] = part.color
    mesh.color_attributes.new("paint", "FLOAT_COLOR", "POINT").data.foreach_set("color", paint.ravel())
    mesh.materials.append(_material(part))
    link(part.name, mesh)


def light_room(scene: Scene) -> None:
    """Soft light in place of the flash: a dim room, a large window to one side, and a lamp on the ceiling."""
    bpy.data.lights["Flash"].energy = 0
    world = bpy.context.scene.world = bpy.data.worlds.new("Room")
    world.use_nodes = True
    world.node_tree.nodes["Background"].inputs["Color"].default_value = 0.2, 0.2, 0.2, 1
    for name, place, side, watts in (("Window", (4.5, -2.5, 3.0), 4.0, 260), ("Ceiling", (-1.0, 1.5, 6.0), 2.5, 110)):
        lamp = link(name, bpy.data.lights.new(name, "AREA"))
        lamp.data.size, lamp.data.energy = side * scene.scale, watts * scene.scale**2
        lamp.location = np.multiply(place, scene.scale) + scene.shift
        lamp.rotation_euler = Vector(place).to_track_quat("Z", "Y").to_euler()


def _material(part: Part) -> bpy.types.Material:
    material = bpy.data.materials.new(part.name)
    material.use_nodes = True
    paint = material.node_tree.nodes.new("ShaderNodeVertexColor")
    paint.layer_name = "paint"
    inputs = material.node_tree.nodes["Principled BSDF"].inputs
    inputs["Roughness"].default_value, inputs["Metallic"].default_value = part.roughness, part.metallic
    material.node_tree.links.new(paint.outputs["Color"], inputs["Base Color"])
    return material

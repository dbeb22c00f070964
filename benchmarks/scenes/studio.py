"""Photographing parts with Cycles, by the light of one flash."""

from __future__ import annotations

import tempfile
from pathlib import Path

import bpy
import numpy as np
import OpenEXR

from .catalog import Part, Scene


class Studio:
    def __init__(self, scene: Scene, watts: float, samples: int, threads: int) -> None:
        bpy.ops.wm.read_factory_settings(use_empty=True)
        self.scene, self.parts = scene, []
        render, cycles, layer = bpy.context.scene.render, bpy.context.scene.cycles, bpy.context.view_layer
        render.engine, render.film_transparent, render.use_persistent_data = "CYCLES", True, True
        render.resolution_x, render.resolution_y = picture_size(scene)
        render.threads_mode, render.threads = "FIXED" if threads else "AUTO", max(threads, 1)
        if bpy.app.version >= (5, 0):
            render.image_settings.media_type = "MULTI_LAYER_IMAGE"
        render.image_settings.file_format = "OPEN_EXR_MULTILAYER"
        cycles.samples, cycles.use_adaptive_sampling, cycles.denoising_prefilter = samples, False, "NONE"
        cycles.max_bounces, cycles.caustics_reflective = 4, False
        layer.use_pass_normal = layer.use_pass_material_index = True
        layer.aovs.add().name = "paint"

        self.camera = _link("Camera", bpy.data.cameras.new("Camera"))
        lens = self.camera.data
        lens.sensor_fit, lens.angle_x, lens.clip_end = "HORIZONTAL", scene.angle_x, 100 * scene.scale
        bpy.context.scene.camera = self.camera
        self.flash = _link("Flash", bpy.data.lights.new("Flash", "POINT"))
        self.flash.parent, self.flash.data.energy, self.flash.data.shadow_soft_size = self.camera, watts, 0
        for part in scene.parts:
            self.add(part)

    def add(self, part: Part) -> None:
        rows, columns, _ = part.grid.shape
        index = np.arange(rows * columns).reshape(rows, columns)
        if part.closed:
            index = np.column_stack([index, index[:, 0]])
        quads = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], -1).reshape(-1, 4)
        mesh = bpy.data.meshes.new(part.name)
        mesh.from_pydata(part.grid.reshape(-1, 3) * self.scene.scale + self.scene.shift, [], quads.tolist())
        mesh.shade_smooth()
        paint = np.ones((rows, columns, 4), np.float32)
        paint[..., :3] = part.color
        mesh.color_attributes.new("paint", "FLOAT_COLOR", "POINT").data.foreach_set("color", paint.ravel())
        self.parts.append(part)
        mesh.materials.append(_material(part, len(self.parts)))
        _link(part.name, mesh)

    def shoot(self, pose: np.ndarray, light_position: np.ndarray) -> dict[str, np.ndarray]:
        """Linear premultiplied `rgb` [H, W, 3], `alpha` [H, W], and the truth about each pixel."""
        self.camera.matrix_world = pose.T.tolist()  # Blender reads nested lists by columns.
        self.flash.location = light_position * [1, -1, -1]
        bpy.ops.render.render()
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "shot.exr"))
            bpy.data.images["Render Result"].save_render(path)
            with OpenEXR.File(path) as file:
                layers = {name: channel.pixels for part in file.parts for name, channel in part.channels.items()}
        layers = {name.removeprefix("ViewLayer."): pixels.astype(np.float32) for name, pixels in layers.items()}
        alpha = layers["Combined"][..., 3].clip(0, 1)
        basis = layers["Material Index.X" if bpy.app.version >= (5, 0) else "IndexMA.X"].round().astype(np.int16)
        return {
            "rgb": layers["Combined"][..., :3],
            "alpha": alpha,
            "normal": np.dstack([layers[f"Normal.{axis}"] for axis in "XYZ"]),
            "base_color": layers["paint"][..., :3] / alpha[..., None].clip(min=1e-4),
            "roughness": np.array([0, *(part.roughness for part in self.parts)])[basis],
            "metallic": np.array([0.0, *(part.metallic for part in self.parts)])[basis],
            "basis": basis,
        }


def picture_size(scene: Scene) -> tuple[int, int]:
    return scene.width, 2 * round(scene.width / scene.aspect / 2)  # Video encoders want even sizes.


def _link(name: str, data: bpy.types.ID) -> bpy.types.Object:
    item = bpy.data.objects.new(name, data)
    bpy.context.collection.objects.link(item)
    return item


def _material(part: Part, number: int) -> bpy.types.Material:
    material = bpy.data.materials.new(part.name)
    material.use_nodes, material.pass_index = True, number
    nodes, links = material.node_tree.nodes, material.node_tree.links
    paint, truth = nodes.new("ShaderNodeVertexColor"), nodes.new("ShaderNodeOutputAOV")
    paint.layer_name = truth.aov_name = "paint"
    inputs = nodes["Principled BSDF"].inputs
    inputs["Roughness"].default_value, inputs["Metallic"].default_value = part.roughness, part.metallic
    for socket in (inputs["Base Color"], truth.inputs["Color"]):
        links.new(paint.outputs["Color"], socket)
    return material

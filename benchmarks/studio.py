"""Photographing with Cycles by the light of one flash. True scenes and reconstructed assets pass through it alike."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path
from typing import NoReturn

import bpy
import numpy as np
import OpenEXR

_SHADER_PASSES = {"base_color": "Base Color", "roughness": "Roughness", "metallic": "Metallic"}


class Studio:
    """Blender's one scene, emptied, with a camera and its flash. `size` is (width, height); 0 `threads` is all."""

    def __init__(
        self, size: tuple[int, int], angle_x: float, watts: float, samples: int, denoise: bool = False, threads: int = 0
    ) -> None:
        bpy.ops.wm.read_factory_settings(use_empty=True)
        render, cycles, layer = bpy.context.scene.render, bpy.context.scene.cycles, bpy.context.view_layer
        render.engine, render.film_transparent, render.use_persistent_data = "CYCLES", True, True
        render.resolution_x, render.resolution_y = size
        render.threads_mode, render.threads = "FIXED" if threads else "AUTO", max(threads, 1)
        if bpy.app.version >= (5, 0):
            render.image_settings.media_type = "MULTI_LAYER_IMAGE"
        render.image_settings.file_format = "OPEN_EXR_MULTILAYER"
        cycles.samples, cycles.use_adaptive_sampling = samples, False
        cycles.use_denoising, cycles.denoising_prefilter = denoise, "NONE"
        cycles.max_bounces, cycles.caustics_reflective = 4, False
        layer.use_pass_normal = layer.use_pass_material_index = layer.use_pass_z = True
        for name in _SHADER_PASSES:
            layer.aovs.add().name = name

        self.camera = link("Camera", bpy.data.cameras.new("Camera"))
        lens = self.camera.data
        lens.sensor_fit, lens.angle_x, lens.clip_end = "HORIZONTAL", angle_x, 1e4
        bpy.context.scene.camera = self.camera
        self.flash = link("Flash", bpy.data.lights.new("Flash", "POINT"))
        self.flash.parent, self.flash.data.energy, self.flash.data.shadow_soft_size = self.camera, watts, 0

    def shoot(self, pose: np.ndarray, light_position: np.ndarray) -> dict[str, np.ndarray]:
        """The passes of `flashscan render`, but `basis` counts the materials from 1, and is 0 where nothing is."""
        for material in bpy.data.materials:
            if not material.pass_index:
                _expose_passes(material)
        self.camera.matrix_world = pose.T.tolist()  # Blender reads nested lists by columns.
        self.flash.location = light_position * [1, -1, -1]
        bpy.ops.render.render()
        layers = _rendered_layers()
        alpha = layers["Combined"][..., 3].clip(0, 1)
        basis = layers["Material Index.X" if bpy.app.version >= (5, 0) else "IndexMA.X"].round().astype(np.int16)
        straight = {name: layers[name][..., :3] / alpha[..., None].clip(min=1e-4) for name in _SHADER_PASSES}
        return {
            "rgb": layers["Combined"][..., :3],
            "alpha": alpha,
            "normal": np.dstack([layers[f"Normal.{axis}"] for axis in "XYZ"]),
            "depth": np.where(basis > 0, layers["Depth.Z"], 0),
            "base_color": straight["base_color"],
            "roughness": straight["roughness"][..., 0],
            "metallic": straight["metallic"][..., 0],
            "basis": basis,
        }


def link(name: str, data: bpy.types.ID) -> bpy.types.Object:
    item = bpy.data.objects.new(name, data)
    bpy.context.collection.objects.link(item)
    return item


def leave() -> NoReturn:
    """End a script that went well. Blender 4.5's module may hang in an ordinary exit."""
    sys.stdout.flush()
    os._exit(0)


def _expose_passes(material: bpy.types.Material) -> None:
    material.pass_index, tree = 1 + max(other.pass_index for other in bpy.data.materials), material.node_tree
    shader = next(node for node in tree.nodes if node.type == "BSDF_PRINCIPLED")
    for name, socket in _SHADER_PASSES.items():
        source, output = shader.inputs[socket], tree.nodes.new("ShaderNodeOutputAOV")
        output.aov_name = name
        if source.is_linked:
            tree.links.new(source.links[0].from_socket, output.inputs["Color"])
        else:
            output.inputs["Color"].default_value = np.broadcast_to(source.default_value, 4)


def _rendered_layers() -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "shot.exr"))
        bpy.data.images["Render Result"].save_render(path)
        with OpenEXR.File(path) as file:
            layers = {name: channel.pixels for part in file.parts for name, channel in part.channels.items()}
    return {name.removeprefix("ViewLayer."): pixels.astype(np.float32) for name, pixels in layers.items()}

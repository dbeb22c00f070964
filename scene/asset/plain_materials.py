"""An asset's materials: each input of the Principled BSDF is a value or one texture, which every exporter reads."""

from typing import Any

import numpy as np
from bpy.types import Image, Material, Mesh, NodeSocket

from ..blender import images, texels
from ..blender.nodes import add_before
from ..materials.principled import UV_MAP, node_material
from .baking import Maps
from .flattening import surface_shader

_ALIKE = 4  # of 255: texels that differ by no more count as equal
# The share of a material's texels that may differ from its value: at its borders if it had one value, else nearly none.
_AT_BORDERS, _STRAY = 0.03, 0.0002
_SPECULAR = "Specular IOR Level"


class Palette:
    """Makes materials from one set of baked maps. An image is made when it is first needed, and then shared."""

    def __init__(self, mesh: Mesh, maps: Maps) -> None:
        self.images: dict[str, Image] = {}
        self._corners, self._faces = texels.uv_triangles(mesh, UV_MAP)
        roughness, metallic = (maps.surface.take([channel] * 3 + [3], 2) for channel in (1, 2))
        self._pixels = {"Base Color": maps.color, "Metallic": metallic, "Roughness": roughness, "Normal": maps.normal}

    def material(self, faces: np.ndarray, sources: dict[Material, float]) -> Material:
        """For the faces [F], which stand for the `sources`, each with its share."""
        side = len(self._pixels["Normal"])
        own = texels.covered(self._corners[faces[self._faces]], side, side)
        if not own.any():
            own[0, 0] = True
        material, shader = node_material("Asset", {})
        shaders = {source: found for source in sources if (found := surface_shader(source))}
        if shaders:
            levels = [found.inputs[_SPECULAR].default_value for found in shaders.values()]
            shader.inputs[_SPECULAR].default_value = np.average(levels, weights=[sources[each] for each in shaders])

        bumps = add_before("ShaderNodeNormalMap", shader, -200, -520)
        material.node_tree.links.new(bumps.outputs[0], shader.inputs["Normal"])
        self._feed(bumps.inputs["Color"], "Normal", -300, 0)
        for name, viewport, up in (
            ("Roughness", "roughness", -240),
            ("Metallic", "metallic", 40),
            ("Base Color", "diffuse_color", 320),
        ):
            socket = shader.inputs[name]
            given = next(iter(shaders.values())).inputs[name] if len(shaders) == len(sources) == 1 else None
            value, is_plain = self._typical(name, own, given if given and not given.is_linked else None)
            setattr(material, viewport, value)
            socket.default_value = value
            if not is_plain:
                self._feed(socket, name, -500, up)
                if name == "Base Color":  # Readers of FBX and OBJ may multiply the texture by it.
                    socket.default_value = (1.0, 1.0, 1.0, 1.0)
        return material

    def _typical(self, name: str, own: np.ndarray, given: NodeSocket | None) -> tuple[Any, bool]:
        """The value of most texels, and whether it will do for them all. `given` is the source's, if it had one."""
        values = self._pixels[name][own][:, :3].astype(np.int16)
        median = np.median(values[:: 1 + len(values) // 100_000], 0).astype(np.int16)
        stray = (np.abs(values - median).max(1) > _ALIKE).mean()
        if given is not None and stray <= _AT_BORDERS:
            return given.default_value, True
        linear = images.decoded(median, is_data=name != "Base Color").tolist()
        return (*linear, 1.0) if name == "Base Color" else linear[0], bool(stray <= _STRAY)

    def _feed(self, socket: NodeSocket, name: str, right: float, up: float) -> None:
        if name not in self.images:
            self.images[name] = images.byte_image(self._pixels[name], is_data=name != "Base Color")
            self.images[name].pack()
        texture = add_before("ShaderNodeTexImage", socket.node, right, up, image=self.images[name], label=name)
        socket.id_data.links.new(texture.outputs["Color"], socket)
        socket.id_data.nodes.active = texture  # The colour comes last, for Texture Paint and Solid shading.

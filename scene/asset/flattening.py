"""Reducing a copy of a material to what the exporters understand: plain values, and textures that are files."""

import re
from pathlib import Path

import bpy
from bpy.types import Image, Material, Node, NodeSocket

from ..blender.images import linear_pixels, new_image, read_pixels
from ..blender.nodes import MIX_A, MIX_B, multiplies_colors, socket_by_id, source
from ..materials.principled import IS_SURFEL

CHANNELS = ("Base Color", "Roughness", "Metallic")


class TextureFiles:
    """Names an export's textures after its main file, and writes them."""

    def __init__(self, folder: Path, stem: str) -> None:
        self.folder, self.stem = folder, stem
        self._saved: dict[Image, Image] = {}

    def name(self, label: str) -> str:
        # A space would end the name in an .mtl file.
        return re.sub(r"[^\w-]+", "_", f"{self.stem[:40]}_{label[:40].lower()}") + ".png"

    def save(self, image: Image, label: str) -> Image:
        """The image as a file of its own, since exporters skip or misname packed ones."""
        if image not in self._saved:
            path, count = self.folder / self.name(label), 1
            while path.exists():
                count += 1
                path = self.folder / self.name(f"{label[:35]}_{count}")
            draft = new_image(read_pixels(image), is_data=image.colorspace_settings.is_data, linear=image.is_float)
            draft.save(filepath=str(path))
            self._saved[image] = bpy.data.images.load(str(path))
            self._saved[image].colorspace_settings.name = draft.colorspace_settings.name
        return self._saved[image]


def surface_shader(material: Material) -> Node | None:
    """The Principled BSDF that the output shows."""
    output = material.node_tree and material.node_tree.get_output_node("CYCLES")
    shader = output and source(output.inputs["Surface"])
    return shader if shader and shader.type == "BSDF_PRINCIPLED" else None


def flatten(material: Material, files: TextureFiles | None) -> bool:
    """False if nodes remain that no format carries. Without `files`, colour × pattern stays, as glTF has it."""
    shader = surface_shader(material)
    if shader is None:
        return material.node_tree is None
    normal = source(shader.inputs["Normal"])
    understood = normal is None or normal.type == "NORMAL_MAP"
    readable = ("TEX_IMAGE",) if files else ("TEX_IMAGE", "SEPARATE_COLOR")
    for channel in CHANNELS:
        socket = shader.inputs[channel]
        if socket.is_linked and (value := _constant(socket)) is not None:
            material.node_tree.links.remove(socket.links[0])
            socket.default_value = value
        elif channel == "Base Color" and (product := _product(source(socket))):
            if files is not None:
                texture, factor = product
                pixels = linear_pixels(texture.image)
                pixels[..., :3] *= factor[:3]
                texture.image = new_image(pixels, is_data=False, linear=True)
                material.node_tree.links.new(texture.outputs["Color"], socket)
        elif socket.is_linked and socket.links[0].from_node.type not in readable:
            understood = False
    _settle_normal_strength(material)
    if files is not None:
        labels = {socket: f"{material.name} {socket.name.removeprefix('Base ')}" for socket in shader.inputs}
        if normal is not None and normal.type == "NORMAL_MAP":
            labels[normal.inputs["Color"]] = "normal"
        for texture, label in {source(socket): label for socket, label in labels.items()}.items():
            if texture and _is_texture(texture):
                texture.image = files.save(texture.image, label)
    return understood


def _is_texture(node: Node | None) -> bool:
    return node is not None and node.type == "TEX_IMAGE" and node.image is not None and node.image.size[0] > 0


def _constant(socket: NodeSocket) -> float | tuple[float, ...] | None:
    origin = socket.links[0].from_socket if socket.is_linked else socket
    if origin.type != socket.type or (socket.is_linked and origin.node.type not in ("RGB", "VALUE")):
        return None
    return origin.default_value[:] if origin.type == "RGBA" else origin.default_value


def _product(mix: Node | None) -> tuple[Node, tuple[float, ...]] | None:
    """The texture and the colour that a node multiplies."""
    if mix is None or not multiplies_colors(mix) or _constant(mix.inputs[0]) != 1:
        return None
    for first, second in ((MIX_A, MIX_B), (MIX_B, MIX_A)):
        texture, factor = source(socket_by_id(mix, first)), _constant(socket_by_id(mix, second))
        if _is_texture(texture) and isinstance(factor, tuple):
            return texture, factor
    return None


def _settle_normal_strength(material: Material) -> None:
    """Take out the nodes that spare the surfels."""
    for node in material.node_tree.nodes:
        switch = source(node.inputs["Strength"]) if node.type == "NORMAL_MAP" else None
        if switch and switch.type == "MATH" and getattr(source(switch.inputs[1]), "attribute_name", "") == IS_SURFEL:
            material.node_tree.links.remove(node.inputs["Strength"].links[0])
            node.inputs["Strength"].default_value = switch.inputs[0].default_value

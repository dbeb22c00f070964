"""Reducing copies of materials to what the exporters understand: plain values, and textures that are files."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from bpy.types import Material, Mesh, Node, NodeSocket

from ..blender import images, texels
from ..blender.attributes import face_integers
from ..blender.nodes import MIX_A, MIX_B, add_node, multiplies_colors, socket_by_id, source
from ..materials import maps
from ..materials.controls import LABELS, is_control, map_input, value_input
from ..materials.principled import UV_MAP, surfel_switch
from .texture_files import TextureFiles

_OVERLAP_SIDE = 1024  # texels of the grid on which materials are checked for sharing texels


class _Product(NamedTuple):
    """An input that is a texture times a value, which only glTF can say."""

    material: Material
    socket: NodeSocket
    texture: Node
    factor: float | tuple[float, ...]


def surface_shader(material: Material) -> Node | None:
    """The Principled BSDF that the output shows."""
    output = material.node_tree and material.node_tree.get_output_node("CYCLES")
    shader = output and source(output.inputs["Surface"])
    return shader if shader and shader.type == "BSDF_PRINCIPLED" else None


def flatten(materials: list[Material], meshes: list[Mesh], files: TextureFiles | None) -> list[Material]:
    """Returns those with nodes left that no format carries. Without `files`, value × texture stays, as glTF has it."""
    approximated, products, is_blank = [], defaultdict(list), cache(maps.is_blank)
    readable = ("TEX_IMAGE",) if files else ("TEX_IMAGE", "SEPARATE_COLOR")
    shaders = {material: surface_shader(material) for material in materials}
    for material, shader in shaders.items():
        if shader is None:
            approximated += [material] if material.node_tree else []
            continue
        normal = source(shader.inputs["Normal"])
        understood = normal is None or normal.type == "NORMAL_MAP"
        for socket in (shader.inputs[name] for name in LABELS if shader.inputs[name].is_linked):
            texture, value = _factors(socket)
            if value is None:
                understood &= socket.links[0].from_node.type in readable
            elif texture is None or is_blank(texture.image) or (files and value == 0):
                material.node_tree.links.remove(socket.links[0])
                socket.default_value = value
            else:
                products[texture.image, socket.name].append(_Product(material, socket, texture, value))
        _settle_normal_strength(material)
        approximated += [] if understood else [material]
    if files is not None:
        for alike in products.values():
            for sharing in _by_atlas(alike, meshes):
                _multiply_out(sharing, files)
        for material, shader in shaders.items():
            if shader is not None:
                _save_textures(material, shader, files)
    return approximated


def _factors(socket: NodeSocket) -> tuple[Node | None, float | tuple[float, ...] | None]:
    """The texture, if any, and the value that multiplies it. No value for other nodes."""
    node = socket.links[0].from_node
    if is_control(node) and value_input(node).type == socket.type:
        texture, value, other = maps.texture_before(node), _constant(value_input(node)), _constant(map_input(node))
        if _is_texture(texture):
            return texture, value
        if value is not None and other is not None:
            product = np.multiply(value, other).tolist()
            return None, tuple(product) if isinstance(product, list) else product
    if socket.type == "RGBA" and multiplies_colors(node) and _constant(node.inputs[0]) == 1:
        for first, second in ((MIX_A, MIX_B), (MIX_B, MIX_A)):
            if _is_texture(texture := source(socket_by_id(node, first))):
                return texture, _constant(socket_by_id(node, second))
    return None, _constant(socket)


def _by_atlas(products: list[_Product], meshes: list[Mesh]) -> list[list[tuple[_Product, np.ndarray]]]:
    """Groups that use different texels of their image, and so can go on sharing it. Each comes with its triangles."""
    groups: list[tuple[np.ndarray, list[tuple[_Product, np.ndarray]]]] = []
    for product in products:
        corners = _triangles(product.material, meshes)
        used = texels.covered(corners, _OVERLAP_SIDE, _OVERLAP_SIDE)
        uv_map = getattr(source(product.texture.inputs["Vector"]), "uv_map", None)
        if uv_map != UV_MAP or not used.any() or corners.min() < 0 or corners.max() > 1:  # It may use any texel.
            groups.append((np.ones_like(used), [(product, corners)]))
        elif free := next((group for group in groups if not (group[0] & used).any()), None):
            free[0][used] = True
            free[1].append((product, corners))
        else:
            groups.append((used, [(product, corners)]))
    return [sharing for _, sharing in groups]


def _triangles(material: Material, meshes: list[Mesh]) -> np.ndarray:
    found = []
    for mesh in (mesh for mesh in meshes if material in mesh.materials[:]):
        corners, faces = texels.uv_triangles(mesh, UV_MAP)
        has_it = np.array([slot == material for slot in mesh.materials])
        found.append(corners[has_it.take(face_integers(mesh, "material_index")[faces], mode="clip")])
    return np.concatenate(found)


def _multiply_out(sharing: list[tuple[_Product, np.ndarray]], files: TextureFiles) -> None:
    first = sharing[0][0]
    image, name = first.texture.image, first.socket.name
    is_data, channels = image.colorspace_settings.is_data, maps.CHANNELS[name][1]
    pixels = images.read_bytes(image)
    owner = texels.owners([corners for _, corners in sharing], *image.size).clip(1) if sharing[1:] else None
    for number, (product, _) in enumerate(sharing, 1):
        factor = np.array(product.factor, np.float32).ravel()[:3]
        mask = None if owner is None else owner == number
        images.remap(pixels, lambda values, factor=factor: values[:, channels] * factor, is_data, mask)  # type: ignore[misc]
    saved = files.write(pixels, is_data, LABELS[name] if sharing[1:] else f"{first.material.name} {LABELS[name]}")
    for product, _ in sharing:  # Roughness and metallic had one texture, and now have one each.
        tree, old = product.material.node_tree, product.texture
        settings = {setting: getattr(old, setting) for setting in ("interpolation", "projection", "extension")}
        vector = {0: old.inputs[0].links[0].from_socket} if old.inputs[0].is_linked else {}
        texture = add_node(tree, "ShaderNodeTexImage", vector, image=saved, **settings)
        tree.links.new(texture.outputs["Color"], product.socket)


def _save_textures(material: Material, shader: Node, files: TextureFiles) -> None:
    labels = {socket: f"{material.name} {socket.name.removeprefix('Base ')}" for socket in shader.inputs}
    normal = source(shader.inputs["Normal"])
    if normal is not None and normal.type == "NORMAL_MAP":
        labels[normal.inputs["Color"]] = "normal"
    for texture, label in {source(socket): label for socket, label in labels.items()}.items():
        if texture and _is_texture(texture):
            texture.image = files.save(texture.image, label)


def _is_texture(node: Node | None) -> bool:
    return node is not None and node.type == "TEX_IMAGE" and node.image is not None and node.image.size[0] > 0


def _constant(socket: NodeSocket) -> float | tuple[float, ...] | None:
    origin = socket.links[0].from_socket if socket.is_linked else socket
    if origin.type != socket.type or (socket.is_linked and origin.node.type not in ("RGB", "VALUE")):
        return None
    return origin.default_value[:] if origin.type == "RGBA" else origin.default_value


def _settle_normal_strength(material: Material) -> None:
    """Take out the nodes that spare the surfels."""
    for node in material.node_tree.nodes:
        if switch := surfel_switch(node):
            material.node_tree.links.remove(node.inputs["Strength"].links[0])
            node.inputs["Strength"].default_value = switch.inputs[0].default_value

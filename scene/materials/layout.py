"""The nodes of a basis's material, laid out for all of Blender's exporters at once.

    pattern, or a white canvas ─ Color ───────┐
    finish ─ Separate Color ┬─── Roughness ───┼─ Principled BSDF
                            └─── Metallic ────┤
    normals ──────────────────── Normal Map ──┘

glTF takes this as it is. The other exporters follow no multiplication, and get their values from `stand_ins.py`.
"""

from typing import NamedTuple

from bpy.types import Image, Material, Node, NodeSocket

from ...engine.formats.result import Basis
from ..blender.nodes import add_before, upstream
from . import maps, stand_ins
from .controls import add_control
from .principled import IS_SURFEL, UV_MAP, node_material, principled_node

_INPUTS = ("Base Color", "Roughness", "Metallic", "Normal")
# From the Principled BSDF to the controls, to what lies before them, and to the textures.
_CONTROLS, _BETWEEN, _TEXTURES = -260, -440, -900


class Images(NamedTuple):
    pattern: Image
    finish: Image | None = None
    normals: Image | None = None


def new_material(basis: Basis) -> Material:
    """Still to be laid out."""
    values = {"Base Color": (*basis.color, 1.0), "Roughness": basis.roughness, "Metallic": basis.metallic}
    return node_material(basis.name, values)[0]


def lay_out(material: Material, images: Images, bumpiness: float = 1.0) -> None:
    """Replace what feeds the Principled BSDF, whose own values become those of the controls."""
    tree, principled = material.node_tree, principled_node(material)
    assert principled is not None
    old = {node for name in _INPUTS for node in upstream(principled.inputs[name])}
    frames = {node.parent for node in old} - {node.parent for node in tree.nodes if node not in old} - {None}
    for node in (*old, *frames):
        tree.nodes.remove(node)
    material.use_backface_culling = False  # a surfel has two sides

    pattern = _add_texture(principled, images.pattern, "Pattern", 240)
    _control(principled, "Base Color", _scale_for_usd(pattern, maps.PATTERN), 40)
    if images.finish is not None:
        add_finish(material, images.finish)
    if images.normals is not None:
        _add_normals(principled, images.normals, bumpiness)
    for node in tree.nodes:
        node.select = node == pattern
    tree.nodes.active = pattern  # Texture Paint takes the last texture that was active.
    stand_ins.start(material)


def add_finish(material: Material, image: Image) -> Node | None:
    """Returns the texture. None if the user's own nodes compute the roughness or the metallic value."""
    principled = principled_node(material)
    if principled is None or principled.inputs["Roughness"].is_linked or principled.inputs["Metallic"].is_linked:
        return None
    texture = _add_texture(principled, image, "Finish", -60)
    channels = add_before("ShaderNodeSeparateColor", principled, _BETWEEN, -140, label="Finish")
    material.node_tree.links.new(_scale_for_usd(texture, maps.FINISH), channels.inputs[0])
    _control(principled, "Metallic", channels.outputs["Blue"], -90)
    _control(principled, "Roughness", channels.outputs["Green"], -220)
    return texture


def _control(principled: Node, name: str, factor: NodeSocket, up: float) -> None:
    node = add_control(principled, name, factor)
    node.parent, node.location = principled.parent, (principled.location.x + _CONTROLS, principled.location.y + up)


def _add_texture(principled: Node, image: Image, label: str, up: float) -> Node:
    texture = add_before("ShaderNodeTexImage", principled, _TEXTURES, up, image=image, label=label)
    # What Geometry Nodes make has no default UV map.
    uv = add_before("ShaderNodeUVMap", texture, -180, -220, uv_map=UV_MAP, hide=True)
    principled.id_data.links.new(uv.outputs["UV"], texture.inputs["Vector"])
    return texture


def _scale_for_usd(texture: Node, kind: str) -> NodeSocket:
    """The USD exporter scales a texture by a Multiply Add after it, even a muted one, which all others pass by."""
    options = {"operation": "MULTIPLY_ADD", "label": f"{kind.title()} (USD)", "mute": True, "hide": True}
    node = add_before("ShaderNodeVectorMath", texture, 280, -25, **options)
    node[maps.USD_SCALE] = kind
    node.inputs[1].default_value = maps.WHITE
    texture.id_data.links.new(texture.outputs["Color"], node.inputs[0])
    return node.outputs[0]


def _add_normals(principled: Node, image: Image, bumpiness: float) -> None:
    links = principled.id_data.links
    normal_map = add_before("ShaderNodeNormalMap", principled, _CONTROLS, -350, uv_map=UV_MAP, width=180)
    links.new(_add_texture(principled, image, "Normal", -480).outputs["Color"], normal_map.inputs["Color"])
    links.new(normal_map.outputs[0], principled.inputs["Normal"])
    # A disc has its own normal and no tangents, so the meshes' normal map would tilt it at random.
    options = {"operation": "SUBTRACT", "label": "Meshes Only", "hide": True}
    strength = add_before("ShaderNodeMath", principled, _BETWEEN, -420, **options)
    strength.inputs[0].default_value = bumpiness
    is_surfel = add_before("ShaderNodeAttribute", strength, -180, 0, attribute_name=IS_SURFEL, hide=True)
    links.new(is_surfel.outputs[2], strength.inputs[1])  # "Fac" before 5.0, then "Factor"
    links.new(strength.outputs[0], normal_map.inputs["Strength"])

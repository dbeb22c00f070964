"""One material for each basis, from those of Blender's glTF importer."""

from bpy.types import Material, Node, Object

from ...engine.formats.result import Basis
from ..blender.nodes import MIX_B, multiplies_colors, socket_by_id, source
from ..materials import layout, maps
from ..materials.principled import BASIS_INDEX, image_before, normal_image, principled_node


def basis_materials(bases: list[Basis], objects: list[Object]) -> list[Material]:
    """A basis that no mesh uses gets the normal map all the same, as it may be given faces."""
    used = [slot.material for obj in objects for slot in obj.material_slots if slot.material]
    imported = {material.get(BASIS_INDEX): material for material in used if principled_node(material)}
    normals, canvas = normal_image(used), None
    materials = [imported.get(index) or layout.new_material(basis) for index, basis in enumerate(bases)]
    for index, material in enumerate(materials):
        material[BASIS_INDEX] = index
        pattern = image_before(material, "Base Color")
        if pattern is None:
            pattern = canvas = canvas or maps.new_canvas(normals)
        _take_factors(principled_node(material))
        layout.lay_out(material, layout.Images(pattern, image_before(material, "Roughness"), normals))
    return materials


def _take_factors(principled: Node) -> None:
    """Put the file's factors into the Principled BSDF's own inputs. The importer leaves out a factor of 1."""
    inputs = principled.inputs
    if mix := source(inputs["Base Color"]):
        factor = socket_by_id(mix, MIX_B).default_value if multiplies_colors(mix) else (1.0, 1.0, 1.0, 1.0)
        inputs["Base Color"].default_value = factor
    for socket in (inputs["Roughness"], inputs["Metallic"]):
        if node := source(socket):
            socket.default_value = node.inputs[1].default_value if node.type == "MATH" else 1.0
    inputs["Metallic"].default_value = round(inputs["Metallic"].default_value, 3)  # 0.000602 would not fit its slider

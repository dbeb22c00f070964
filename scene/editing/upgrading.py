"""Bringing a scan to the present format, be it just imported or from an older release.

Format 1 had no list of bases. Format 2 had other nodes: a Color node or a Recolor group before a Mix node.
Format 3 had no root and no `uid`, and kept the surfels and the flash among the meshes.
"""

import uuid
from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, Material, Node, NodeSocket, Object

from .. import scans
from ..blender.attributes import read
from ..blender.names import give_name
from ..blender.nodes import MIX_A, MIX_B, multiplies_colors, socket_by_id, source, upstream
from ..blender.objects import new_collection
from ..materials import layout, maps, stand_ins
from ..materials.principled import (
    BASIS_INDEX,
    UV_MAP,
    editable_sockets,
    image_before,
    normal_image,
    principled_node,
    surfel_switch,
)
from ..materials.recoloring import group_colors, is_recolor, recolored
from ..parts.root import give_root
from ..parts.surfels import store_weights
from . import bases, patterns

# Every link that format 2 made: from which node to which input.
_OLD_LINKS = {
    ("UVMAP", "TEX_IMAGE", "Vector"),
    ("TEX_IMAGE", "MIX", "A"),
    ("TEX_IMAGE", "GROUP", "Pattern"),
    ("GROUP", "MIX", "A"),
    ("RGB", "MIX", "B"),
    ("MIX", "BSDF_PRINCIPLED", "Base Color"),
    ("TEX_IMAGE", "NORMAL_MAP", "Color"),
    ("ATTRIBUTE", "MATH", "Value"),
    ("MATH", "NORMAL_MAP", "Strength"),
    ("NORMAL_MAP", "BSDF_PRINCIPLED", "Normal"),
    ("BSDF_PRINCIPLED", "OUTPUT_MATERIAL", "Surface"),
}
_OLD_SETTINGS = {
    "TEX_IMAGE": {"interpolation": "Linear", "projection": "FLAT", "extension": "REPEAT"},
    "UVMAP": {"uv_map": UV_MAP},
    "NORMAL_MAP": {"space": "TANGENT"},
    "MATH": {"operation": "SUBTRACT"},
    "MIX": {"data_type": "RGBA", "blend_type": "MULTIPLY"},
}


def finish_import(scan: Collection) -> None:
    bases.start_list(scan)
    for kind in (maps.PATTERN, maps.FINISH):
        nodes = {entry.material: maps.texture_node(entry.material, kind) for entry in scan.flashscan.bases}
        shown = {material: node.image for material, node in nodes.items() if node}
        for material, ground in patterns.measure_grounds(scan, shown).items():
            maps.show(nodes[material], shown[material], ground)
    for entry in scan.flashscan.bases:
        bases.record_maps(entry, with_images=True)
        stand_ins.refresh(entry.material)
    scan.flashscan.version = scans.SCAN_VERSION
    _tidy(scan)


def upgrade(scan: Collection) -> None:
    about = scan.flashscan
    if about.version >= scans.SCAN_VERSION or scans.refusal(scan):
        return
    if about.version == 1:
        bases.start_list(scan)
        for obj in scans.parts(scan, "surfels"):  # Format 1 kept only each surfel's leading basis.
            if obj.type == "MESH" and "basis" in obj.data.attributes and not obj.data.polygons:
                store_weights(obj.data, read(obj.data, "basis")[:, None] == np.arange(about.fitted_count))
    if about.version <= 2:
        _lay_out_anew(scan)
    about.version = scans.SCAN_VERSION
    _tidy(scan)


def catch_up(scan: Collection) -> None:
    """Before an edit: the file may have been opened without the add-on, and edited with Blender's own tools."""
    upgrade(scan)
    bases.list_users_materials(scan)


def _tidy(scan: Collection) -> None:
    """Everything stays where it is, and as visible as it is."""
    scan.flashscan.uid = uuid.uuid4().hex
    for obj in bpy.data.objects:
        if obj.get(scans.SOURCE) == scan and obj.is_editable:
            obj[scans.SOURCE] = scan.flashscan.uid
    give_root(scan)
    _shelve(scan, "cameras", scans.cameras(scan) + scans.parts(scan, "flash"))
    _shelve(scan, "surfels", scans.parts(scan, "surfels"))
    if not scans.shows_surfels(scan) and scans.meshes(scan):
        scans.switch(scan, "surfels", False)


def _shelve(scan: Collection, part: str, objects: list[Object]) -> None:
    """Into a collection of their own, by which they can be switched off."""
    if not objects:
        return
    shelf = next((child for child in scan.children if child.objects and set(child.objects) <= set(objects)), None)
    if shelf is None:
        shelf = new_collection(part, scan, [])
        give_name(shelf, f"{scan.name} {part.title()}")
    shelf[scans.PART] = part
    for obj in [obj for obj in objects if scan in obj.users_collection]:
        scan.objects.unlink(obj)
        if shelf not in obj.users_collection:
            shelf.objects.link(obj)


def _lay_out_anew(scan: Collection) -> None:
    """With the same look and the user's values. A material with the user's own wiring stays as it is."""
    entries = [entry for entry in scan.flashscan.bases if entry.material]
    shown = {entry.material: image for entry in entries if (image := image_before(entry.material, "Base Color"))}
    grounds, canvas = patterns.measure_grounds(scan, shown), None
    # A duplicated scan shares its materials, and its twin may have come first.
    done = [other.flashscan for other in bpy.data.collections if other.flashscan.version > 2]
    twins = {twin.material: twin for about in done for twin in about.bases}
    for entry in entries:
        material = entry.material
        entry.pattern, entry.pattern_ground = shown.get(material), grounds.get(material, maps.WHITE)
        if twin := twins.get(material):
            entry.base_color, entry.pattern, entry.pattern_ground = twin.base_color, twin.pattern, twin.pattern_ground
        elif _is_as_made(material):
            if entry.pattern is None:
                entry.pattern = canvas = canvas or maps.new_canvas(normal_image(scans.materials(scan)))
            _convert(entry, principled_node(material), editable_sockets(material)["Base Color"])


def _convert(entry: Any, principled: Node, swatch: NodeSocket) -> None:
    material, image, ground = entry.material, entry.pattern, np.array(entry.pattern_ground)
    color = np.array(swatch.default_value[:3])
    if is_recolor(swatch.node):  # Its swatch was the ground's colour, and the new one is the factor.
        chosen, fitted, color = group_colors(swatch.node)
        entry.pattern_ground = np.divide(entry.base_color[:3], color.clip(1e-6))
        entry.base_color[:3], ground = color, fitted / color.clip(1e-6)
        if painted := recolored(swatch.node, image, f"{material.name} Pattern"):
            painted[patterns.REPAINTED] = False  # All its texels are this material's.
            image, ground, color = painted, chosen, np.ones(3)
    principled.inputs["Base Color"].default_value[:3] = color
    switches = filter(None, map(surfel_switch, upstream(principled.inputs["Normal"])))
    bumpiness = next((switch.inputs[0].default_value for switch in switches), 1.0)
    layout.lay_out(material, layout.Images(image, normals=image_before(material, "Normal")), bumpiness)
    maps.show(maps.texture_node(material, maps.PATTERN), image, ground)
    stand_ins.refresh(material)


def _is_as_made(material: Material) -> bool:
    """Whether it is one of ours, with nothing changed but values that the new nodes have too."""
    tree, principled = material.node_tree, principled_node(material)
    if principled is None or not material.is_editable or tree.animation_data is not None:
        return False
    links = {(link.from_node.type, link.to_node.type, link.to_socket.name) for link in tree.links}
    used = [node for socket in principled.inputs for node in upstream(socket)]
    return (
        (BASIS_INDEX in material or any(map(surfel_switch, used)))
        and links <= _OLD_LINKS
        and not any(link.is_muted or link.from_socket.name == "Alpha" for link in tree.links)
        and all(map(_has_old_settings, used))
    )


def _has_old_settings(node: Node) -> bool:
    if node.mute or any(getattr(node, name) != value for name, value in _OLD_SETTINGS.get(node.type, {}).items()):
        return False
    if node.type == "TEX_IMAGE":
        return node.image is not None and node.image.size[0] > 0
    if node.type == "NORMAL_MAP":
        return surfel_switch(node) is not None and node.inputs["Color"].is_linked
    if node.type == "GROUP":
        return is_recolor(node) and node.inputs["Pattern"].is_linked
    if multiplies_colors(node):
        before = source(socket_by_id(node, MIX_A))
        factor = socket_by_id(node, MIX_B)
        if is_recolor(before):
            fits = not factor.is_linked and np.allclose(factor.default_value[:3], group_colors(before)[2])
            return fits and node.inputs[0].default_value == 1
        return before is not None and node.inputs[0].default_value == 1
    return True

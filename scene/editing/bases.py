"""A scan's list of bases. A basis is known by its place in the list, which no edit changes.

The fitted bases come first. A merged one keeps its place and its material, so that a reset can bring it back.
"""

from functools import partial
from typing import Any

import numpy as np
from bpy.types import Collection, Material, Mesh, Object
from mathutils import Matrix

from .. import scans
from ..blender.attributes import face_integers, gather, read, write
from ..blender.cache import remembered
from ..materials import maps
from ..materials.principled import editable_sockets
from ..parts.surfels import clouds, use_materials

# Attributes of the meshes. The dot hides them from Blender's lists and exporters.
FITTED_BASIS = ".flashscan_basis"  # of a face, counted from 1: faces that the user adds read 0
FITTED_POSITION = ".flashscan_position"  # of a vertex among the surfels, wherever the user moves it
_STORED_AS = {"Base Color": "base_color", "Roughness": "roughness", "Metallic": "metallic"}


def start_list(scan: Collection) -> None:
    """Record a scan's present state as the fitted one: after an import, or for a scan of format 1."""
    for material in scans.materials(scan):
        add(scan, material)
    about = scan.flashscan
    about.fitted_count = len(about.bases)
    surfels = scans.parts(scan, "surfels")
    to_local = surfels[0].matrix_basis.inverted_safe() if surfels else Matrix()
    for obj in scans.meshes(scan):
        to_surfels = np.array(to_local @ obj.matrix_basis)
        if obj.data.polygons:
            positions = read(obj.data, "position") @ to_surfels[:3, :3].T + to_surfels[:3, 3]
            write(obj.data, FITTED_POSITION, positions, "FLOAT_VECTOR")
            write(obj.data, FITTED_BASIS, face_bases(scan, obj) + 1, "INT", "FACE")


def list_users_materials(scan: Collection) -> None:
    """Those that the user has put on the meshes with Blender's own tools."""
    before = listed(scan)
    for obj in scans.meshes(scan):
        for slot, area in zip(obj.material_slots, slot_areas(obj), strict=False):
            if slot.material and area > 0:
                index = index_of(scan, slot.material)
                scan.flashscan.bases[add(scan, slot.material) if index < 0 else index].merged_into = -1
    if listed(scan) != before:
        share_with_surfels(scan)


def share_with_surfels(scan: Collection) -> None:
    for obj in clouds(scan):
        use_materials(obj, listed(scan))


def add(scan: Collection, material: Material) -> int:
    entry = scan.flashscan.bases.add()
    entry.material = material
    for name, socket in editable_sockets(material).items():
        if socket is not None:
            setattr(entry, _STORED_AS[name], socket.default_value)
    record_maps(entry, with_images=False)
    return len(scan.flashscan.bases) - 1


def record_maps(entry: Any, with_images: bool) -> None:
    """As those to reset to. Only a fitted basis has texels of its own in the images."""
    for kind in (maps.PATTERN, maps.FINISH):
        node = maps.texture_node(entry.material, kind)
        setattr(entry, f"{kind}_ground", maps.ground(node))
        if with_images and node is not None:
            setattr(entry, kind, node.image)


def reset_values(scan: Collection, index: int) -> list[str]:
    """Returns the inputs that were left alone, as the user's own nodes compute them."""
    entry = scan.flashscan.bases[index]
    sockets = editable_sockets(entry.material)
    for name, socket in sockets.items():
        if socket is not None:
            socket.default_value = getattr(entry, _STORED_AS[name])
    return [name for name, socket in sockets.items() if socket is None]


def edited_values(entry: Any) -> dict[str, Any]:
    """Those of its material's values that are no longer the ones to reset to."""
    found: dict[str, Any] = {}
    for name, socket in editable_sockets(entry.material).items():
        first = getattr(entry, _STORED_AS[name])
        if socket is not None and np.shape(socket.default_value) == np.shape(first):
            found |= {} if np.allclose(socket.default_value, first) else {name: socket.default_value}
    return found


def listed(scan: Collection) -> dict[int, Material]:
    """The rows that the list shows."""
    return {index: entry.material for index, entry in enumerate(scan.flashscan.bases) if entry.is_listed()}


def index_of(scan: Collection, material: Material | None) -> int:
    found = (index for index, entry in enumerate(scan.flashscan.bases) if material and entry.material == material)
    return next(found, -1)


def heirs(scan: Collection) -> np.ndarray:
    """[B] the basis that each one now belongs to: itself, unless it was merged."""
    return np.array([i if entry.merged_into < 0 else entry.merged_into for i, entry in enumerate(scan.flashscan.bases)])


def face_bases(scan: Collection, obj: Object) -> np.ndarray:
    """[F] -1 where a face's material is no basis. `obj` may be an evaluated object."""
    slots = [index_of(scan, slot.material and slot.material.original) for slot in obj.material_slots]
    return np.array(slots or [-1]).take(face_integers(obj.data, "material_index"), mode="clip")


def fitted_face_bases(mesh: Mesh) -> np.ndarray:
    """[F] -1 where a face is not from the scan."""
    return face_integers(mesh, FITTED_BASIS) - 1


def shares(scan: Collection) -> dict[Material, float]:
    """Each material's part of the meshes' area, or of the surfels' where there are no meshes."""
    areas: dict[Material, float] = {}
    meshes = scans.meshes(scan)
    for obj in meshes:
        stretch = abs(obj.matrix_basis.determinant()) ** (2 / 3)
        for slot, area in zip(obj.material_slots, remembered(obj, "areas", partial(slot_areas, obj)), strict=False):
            areas[slot.material] = areas.get(slot.material, 0.0) + stretch * area
    for obj in [] if meshes else clouds(scan):
        for entry, area in zip(scan.flashscan.bases, remembered(obj, "areas", partial(_disc_areas, obj)), strict=False):
            areas[entry.material] = areas.get(entry.material, 0.0) + area
    total = sum(areas.values()) or 1.0
    return {material: area / total for material, area in areas.items()}


def slot_areas(obj: Object) -> list[float]:
    faces = obj.data.polygons  # In Edit Mode the attributes are empty, while these still tell the state before it.
    return np.bincount(gather(faces, "material_index", dtype=np.int32).clip(0), gather(faces, "area")).tolist()


def _disc_areas(obj: Object) -> list[float]:
    return np.bincount(read(obj.data, "basis").clip(0), read(obj.data, "size")[:, :2].prod(1)).tolist()

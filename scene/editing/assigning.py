"""Moving surface from one basis to another. The meshes lead, and the surfels follow the nearest face."""

import numpy as np
from bpy.types import Collection, Image, Material, Object
from mathutils.bvhtree import BVHTree

from ...engine.formats.result import Basis
from .. import scans
from ..blender import cache
from ..blender.attributes import face_integers, read, triangles, write
from ..blender.names import give_name
from ..materials import layout, maps, stand_ins
from ..materials.principled import normal_image
from ..parts.surfels import clouds, fitted_weights
from . import bases, patterns
from .patterns import Selection

_REACH = 0.02  # of the meshes' diagonal: a surfel farther from every face lies on a part that was deleted


def assign(scan: Collection, selection: Selection, target: int) -> None:
    patterns.receive(scan, scan.flashscan.bases[target].material, selection)
    for obj, faces in selection.items():
        _give(obj, faces, scan.flashscan.bases[target].material)
    follow_meshes(scan)


def split_off(scan: Collection, selection: Selection) -> int:
    """A new basis for the faces, which starts as a copy of the one that most of them have."""
    present = np.concatenate([bases.face_bases(scan, obj)[faces] for obj, faces in selection.items()])
    present = present[present >= 0]
    if len(present):
        original = scan.flashscan.bases[int(np.bincount(present).argmax())].material
        material = original.copy()
        give_name(material, original.name)
    else:
        material = _remade(scan, Basis("Material", (0.8, 0.8, 0.8), 0.5, 0.0))
    index = bases.add(scan, material)
    bases.share_with_surfels(scan)
    assign(scan, selection, index)
    return index


def merge(scan: Collection, source: int, target: int) -> None:
    entries = scan.flashscan.bases
    gone, kept = entries[source].material, entries[target].material
    selection = {obj: bases.face_bases(scan, obj) == source for obj in scans.meshes(scan)}
    patterns.receive(scan, kept, selection, keep_maps=True)
    for obj, faces in selection.items():
        _give(obj, faces, kept)
        _drop_empty_slots(obj, {gone})
    for obj in clouds(scan):
        basis = read(obj.data, "basis")
        write(obj.data, "basis", np.where(basis == source, target, basis), "INT")
    for index in np.flatnonzero(bases.heirs(scan) == source).tolist():
        entries[index].merged_into = target
    bases.share_with_surfels(scan)
    cache.forget_all()


def reset(scan: Collection, index: int) -> list[str]:
    """Give a material its first values back. Returns the inputs that the user's own nodes compute instead."""
    spared = bases.reset_values(scan, index)
    patterns.reset(scan, index)
    return spared


def restore(scan: Collection) -> None:
    """Give every face and surfel its fitted basis back, and drop the bases that were added."""
    about = scan.flashscan
    added = {entry.material for entry in about.bases[about.fitted_count :]}
    while len(about.bases) > about.fitted_count:
        about.bases.remove(about.fitted_count)
    for entry in about.bases:
        entry.merged_into = -1
        if entry.material is None:  # The user has deleted it.
            basis = Basis("Material", entry.base_color[:3], entry.roughness, entry.metallic)
            entry.material = _remade(scan, basis, entry.pattern, entry.finish)
            for kind in (maps.PATTERN, maps.FINISH):
                if node := maps.texture_node(entry.material, kind):
                    maps.show(node, node.image, getattr(entry, f"{kind}_ground"))
            stand_ins.refresh(entry.material)
    patterns.restore(scan)
    for obj in scans.meshes(scan):
        fitted = bases.fitted_face_bases(obj.data)
        for index, entry in enumerate(about.bases):
            _give(obj, fitted == index, entry.material)
        _drop_empty_slots(obj, added)
    for obj in clouds(scan):
        write(obj.data, "basis", fitted_weights(obj.data).argmax(1), "INT")
    bases.share_with_surfels(scan)
    cache.forget_all()


def follow_meshes(scan: Collection) -> None:
    """A surfel on a reassigned face takes that face's basis; one on any other face has its fitted basis."""
    cache.forget_all()
    heirs = bases.heirs(scan)
    corners, moved_to = _fitted_triangles(scan, heirs)
    if not len(corners):
        return
    reach = _REACH * float(np.linalg.norm(np.ptp(corners.reshape(-1, 3), axis=0)))
    moved = corners[moved_to >= 0].reshape(-1, 3)
    for obj in clouds(scan):
        positions, basis = read(obj.data, "position"), read(obj.data, "basis")
        fitted = heirs[fitted_weights(obj.data).argmax(1)]
        in_doubt = basis != fitted
        if len(moved):
            in_doubt |= ((positions >= moved.min(0) - reach) & (positions <= moved.max(0) + reach)).all(1)
        asked = np.flatnonzero(in_doubt)
        if not len(asked):
            continue
        nearest = _nearest_triangles(corners, positions[asked], reach)
        asked, wanted = asked[nearest >= 0], moved_to[nearest[nearest >= 0]]
        basis[asked] = np.where(wanted >= 0, wanted, fitted[asked])
        write(obj.data, "basis", basis, "INT")
        obj.data.update()


def _fitted_triangles(scan: Collection, heirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scan's own triangles [T, 3, 3] among the surfels, and the basis [T] that each was moved to, or -1."""
    corners, moved_to = [np.empty((0, 3, 3), np.float32)], [np.empty(0, int)]
    for obj in scans.meshes(scan):
        if bases.FITTED_POSITION in obj.data.attributes and not obj.data.is_editmode:
            vertices, faces = triangles(obj.data)
            fitted, present = bases.fitted_face_bases(obj.data)[faces], bases.face_bases(scan, obj)[faces]
            own = (fitted >= 0) & (fitted < len(heirs))
            corners.append(read(obj.data, bases.FITTED_POSITION)[vertices[own]])
            moved_to.append(np.where(present[own] == heirs[fitted[own]], -1, present[own]))
    return np.concatenate(corners), np.concatenate(moved_to)


def _nearest_triangles(corners: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    """[N] -1 where none is within reach."""
    close = ((corners.max(1) >= points.min(0) - reach) & (corners.min(1) <= points.max(0) + reach)).all(1)
    numbers = np.append(np.flatnonzero(close), -1)
    vertices = corners[close].reshape(-1, 3)
    tree = BVHTree.FromPolygons(vertices.tolist(), np.arange(len(vertices)).reshape(-1, 3).tolist(), all_triangles=True)
    found = (tree.find_nearest(point, reach)[2] for point in points.tolist())
    return numbers[[-1 if index is None else index for index in found]]


def _give(obj: Object, faces: np.ndarray, material: Material) -> None:
    if not faces.any():
        return
    if not obj.material_slots and not faces.all():
        obj.data.materials.append(None)  # for the other faces
    if material not in [slot.material for slot in obj.material_slots]:
        obj.data.materials.append(material)
    slots = face_integers(obj.data, "material_index")
    slots[faces] = [slot.material for slot in obj.material_slots].index(material)
    write(obj.data, "material_index", slots, "INT", "FACE")
    obj.data.update()


def _drop_empty_slots(obj: Object, materials: set[Material]) -> None:
    used = set(np.unique(face_integers(obj.data, "material_index")).tolist())
    for index in reversed(range(len(obj.material_slots))):
        if index not in used and obj.material_slots[index].material in materials:
            obj.data.materials.pop(index=index)


def _remade(scan: Collection, basis: Basis, pattern: Image | None = None, finish: Image | None = None) -> Material:
    material, normals = layout.new_material(basis), normal_image(scans.materials(scan))
    layout.lay_out(material, layout.Images(pattern or maps.new_canvas(normals), finish, normals))
    return material

"""Make Asset: any meshes become one light object that needs nothing else."""

from dataclasses import dataclass
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import ID, Collection, Context, Material, Mesh, Object
from mathutils import Matrix

from ...engine.formats.errors import InputError
from .. import scans
from ..blender.attributes import gather, write
from ..blender.names import give_name
from ..blender.objects import base_of, bounds, new_collection, put_origin_at_base, scratch_data, snapshots, world_points
from ..parts import root
from . import baking, marking, reducing
from .flattening import flatten, surface_shader
from .plain_materials import Palette
from .texture_files import give_file
from .unwrapping import unwrap

_REACH = 1.5  # times the gap between the two meshes: how far outside the light one a ray starts
_LEAST_REACH = 1e-3  # of their size
_FEWEST = 100  # triangles in a level of detail


@dataclass(frozen=True)
class Options:
    name: str
    faces: int  # triangles at most
    quads: bool
    levels: int  # further levels of detail, each with half the triangles
    texture_size: int
    one_material: bool
    mark: bool
    mark_materials: bool


class Made(NamedTuple):
    obj: Object
    approximated: list[str]  # materials that are not one Principled BSDF


def make_asset(context: Context, objects: list[Object], options: Options) -> Made:
    """It stands on the origin of the scene. A failure leaves the scene as it was."""
    if "cycles" not in bpy.context.preferences.addons:
        raise InputError(options.name, "baking needs Cycles", "Enable its add-on in the preferences.")
    with scratch_data() as kept:
        sources = _copies(context, objects)
        originals = {copy: own for own, copy in baking.copy_materials(sources, fill_gaps=True).items()}
        approximated = [own.name for copy, own in originals.items() if own and not surface_shader(copy)]
        flatten(list(originals), [obj.data for obj in sources], None)  # so that a plain material shows as plain
        surface = reducing.Surface(sources)
        if not surface.size:
            raise InputError(objects[0].name, "has no size", "Scale it up.")
        try:
            levels, maps, palette, stands_for = _light_meshes(sources, surface, options)
        except RuntimeError as error:
            cause = f"could not be made ({str(error).strip().splitlines()[-1]})"
            raise InputError(options.name, cause, "Try other settings, or fewer objects.") from error
        names = {own: originals[source].name if originals.get(source) else "" for own, source in stands_for.items()}
        kept |= {*levels, *names, *palette.images.values()}

    base = put_origin_at_base(levels[0])
    for mesh in levels[1:]:
        mesh.transform(Matrix.Translation(-base))
    obj, holder = _assemble(context, options.name, levels)
    for material, name in names.items():
        give_name(material, f"{options.name} {name}".strip())
        if options.mark_materials:
            marking.mark_material(material)
    for label, image in palette.images.items():
        give_name(image, f"{options.name} {label.removeprefix('Base ')}")
        give_file(image)
    if options.mark:
        marking.mark_mesh(holder, levels[0], maps)
    return Made(obj, approximated)


def clear_origin(context: Context, obj: Object) -> list[str]:
    """Move aside the scans and extracted objects that stand in a new asset, and hide earlier assets. Says which."""
    context.view_layer.update()
    present, told = root.occupants(context), []
    own = present[obj]
    for owner, points in present.items():
        if owner == obj or not owner.is_editable or not root.overlap(own, points):
            continue
        if isinstance(owner, Object) and scans.ASSET in owner:  # It is meant to stay on the origin.
            owner.hide_set(True)
            told.append(f"hid {owner.name}")
        else:
            shift = root.next_to(points, [other for key, other in present.items() if key != owner])
            mover = root.give_root(owner) if isinstance(owner, Collection) else owner
            mover.location.x += shift
            present[owner] = points + (shift, 0, 0)
            told.append(f"moved {owner.name} aside")
    return told


def stand_beside(context: Context, obj: Object) -> None:
    context.view_layer.update()
    others = [points for owner, points in root.occupants(context).items() if owner != obj]
    obj.location += root.landing(world_points([obj]), others)


def _copies(context: Context, objects: list[Object]) -> list[Object]:
    """With their modifiers applied, around the origin, where floats are finest."""
    to_origin, copies = Matrix.Translation(-base_of(*bounds(context, objects))), []
    for mesh, matrix in snapshots(context, objects):
        if mesh.polygons:
            copies.append(bpy.data.objects.new("Source", mesh))
            copies[-1].matrix_world = to_origin @ matrix
    if not copies:
        raise InputError(objects[0].name, "has no faces", "Select another object.")
    return copies


def _light_meshes(
    sources: list[Object], surface: reducing.Surface, options: Options
) -> tuple[list[Mesh], baking.Maps, Palette, dict[Material, Material | None]]:
    """One for each level of detail. The last value has the source of each new material, if it has just one."""
    light = reducing.reduce(baking.baking_scene(sources), surface, options.faces, options.quads)
    mesh, separate = light.data, not options.one_material and len(surface.materials) > 1
    if separate and len(mesh.loop_triangles) < len(surface.triangles):
        reducing.follow_borders(mesh, surface)
    unwrap(light, options.texture_size)
    reach = max(_REACH * reducing.gap(mesh, surface), _LEAST_REACH * surface.size)
    maps = baking.bake_onto(light, sources, options.texture_size, reach)

    palette, labels = Palette(mesh, maps), reducing.face_labels(mesh, surface)
    areas = np.bincount(labels, gather(mesh.polygons, "area"))
    used = [label for label in np.argsort(-areas).tolist() if (labels == label).any()]
    slots, stands_for = np.zeros(len(labels), np.int32), {}
    for slot, group in enumerate([[label] for label in used] if separate else [used]):
        faces = np.isin(labels, group)
        material = palette.material(faces, {surface.materials[label]: areas[label] or 1e-30 for label in group})
        mesh.materials.append(material)
        slots[faces], stands_for[material] = slot, None if options.one_material else surface.materials[group[0]]
    write(mesh, "material_index", slots, "INT", "FACE")
    mesh.update()

    levels = [mesh]
    while len(levels) <= options.levels and len(levels[-1].loop_triangles) // 2 >= _FEWEST:
        reducing.decimate(light, len(levels[-1].loop_triangles) // 2)
        levels.append(light.data)
        for slot, material in enumerate(mesh.materials):  # An evaluated mesh has evaluated materials.
            light.data.materials[slot] = material
    return levels, maps, palette, stands_for


def _assemble(context: Context, name: str, levels: list[Mesh]) -> tuple[Object, ID]:
    """The object, and what holds the whole asset: that, or the collection of its levels."""
    objects = [bpy.data.objects.new("Asset", mesh) for mesh in levels]
    for level, obj in enumerate(objects):
        obj[scans.ASSET] = level
        give_name(obj, f"{name}_LOD{level}" if levels[1:] else name)  # Game engines know this suffix.
        give_name(obj.data, obj.name)
        if level:
            obj.parent, obj.hide_viewport, obj.hide_render = objects[0], True, True
    if not levels[1:]:
        context.scene.collection.objects.link(objects[0])
        return objects[0], objects[0]
    collection = new_collection("Asset", context.scene.collection, objects)
    give_name(collection, name, "asset")
    return objects[0], collection

"""Measuring and copying objects without changing them, and making data without leaving any behind."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import bpy
import numpy as np
from bpy.types import ID, Collection, Context, Mesh, Object, Scene
from mathutils import Matrix, Vector

from .attributes import gather, read

_KINDS = ("scenes", "collections", "objects", "meshes", "materials", "images", "node_groups", "cameras", "lights")


def datablocks() -> set[ID]:
    """All that are of the kinds that an import or an export makes."""
    return {data for kind in _KINDS for data in getattr(bpy.data, kind)}


@contextmanager
def scratch_data() -> Iterator[set[ID]]:
    """Whatever is made inside is deleted at the end, unless it is added to the set."""
    kept = datablocks()
    try:
        yield kept
    finally:
        bpy.data.batch_remove(datablocks() - kept)


@contextmanager
def unit_of_one_metre(scene: Scene) -> Iterator[None]:
    """Some importers and exporters scale by the scene's unit, and which ones do depends on Blender's version."""
    units = scene.unit_settings
    own, units.scale_length = units.scale_length, 1.0
    try:
        yield
    finally:
        units.scale_length = own


def new_collection(name: str, parent: Collection, objects: Sequence[Object]) -> Collection:
    collection = bpy.data.collections.new(name)
    parent.children.link(collection)
    for obj in objects:
        collection.objects.link(obj)
    return collection


@contextmanager
def evaluated(context: Context, objects: Sequence[Object]) -> Iterator[list[Object]]:
    """The objects with their modifiers and places worked out, which Blender does not do for hidden ones."""
    hidden = [obj for obj in objects if obj.hide_viewport]
    shown = new_collection("Shown", context.scene.collection, objects)
    try:
        for obj in hidden:
            obj.hide_viewport = False
        graph = context.evaluated_depsgraph_get()
        yield [obj.evaluated_get(graph) for obj in objects]
    finally:
        bpy.data.collections.remove(shown)
        for obj in hidden:
            obj.hide_viewport = True


def snapshots(context: Context, objects: Sequence[Object]) -> list[tuple[Mesh, Matrix]]:
    """For each object, a new mesh with its modifiers applied, and its place in the world."""
    copies = []
    with evaluated(context, objects) as results:
        graph = context.evaluated_depsgraph_get()
        for obj in results:
            mesh = bpy.data.meshes.new_from_object(obj, preserve_all_data_layers=True, depsgraph=graph)
            for index, slot in enumerate(obj.material_slots):  # A slot may belong to the object.
                mesh.materials[index] = slot.material and slot.material.original
            copies.append((mesh, obj.matrix_world.copy()))
    return copies


def bounds(context: Context, objects: Sequence[Object]) -> tuple[Vector, Vector]:
    """The lowest and highest corner in the world."""
    parts = [np.empty((0, 3))]
    with evaluated(context, objects) as results:
        for obj in results:
            own = gather(obj.data.vertices, "co", 3) if obj.type == "MESH" else np.array(obj.bound_box)
            parts.append(moved(own, obj.matrix_world))
    points = np.concatenate(parts)
    return (Vector(points.min(0)), Vector(points.max(0))) if len(points) else (Vector(), Vector())


def world_matrix(obj: Object) -> Matrix:
    """Also of a new or hidden object, whose `matrix_world` Blender does not keep up to date. Without constraints."""
    outer = world_matrix(obj.parent) @ obj.matrix_parent_inverse if obj.parent else Matrix()
    return outer @ obj.matrix_basis


def moved(points: np.ndarray, matrix: Matrix) -> np.ndarray:
    """[N, 3]"""
    rows = np.array(matrix)
    return points @ rows[:3, :3].T + rows[:3, 3]


def world_points(objects: Sequence[Object]) -> np.ndarray:
    """[N, 3] the meshes' vertices, without modifiers."""
    parts = [moved(gather(obj.data.vertices, "co", 3), world_matrix(obj)) for obj in objects if obj.type == "MESH"]
    return np.concatenate([np.empty((0, 3)), *parts])


def adopt(parent: Object, child: Object) -> None:
    """A child without a parent stays where it is, and keeps its own location, rotation and scale."""
    child.parent, child.matrix_parent_inverse = parent, world_matrix(parent).inverted_safe()


def base_of(low: Vector, high: Vector) -> Vector:
    """The middle of a box's floor."""
    return Vector(((low.x + high.x) / 2, (low.y + high.y) / 2, low.z))


def put_origin_at_base(mesh: Mesh) -> Vector:
    """So that its object turns and scales where it stands. Returns where that is."""
    points = read(mesh, "position")
    base = base_of(Vector(points.min(0)), Vector(points.max(0)))
    mesh.transform(Matrix.Translation(-base))
    return base

"""Copies to work on, so that the user's objects stay as they are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import bpy
import numpy as np
from bpy.types import ID, Context, Mesh, Object
from mathutils import Matrix, Vector

from ..blender.attributes import floats


@contextmanager
def scratch_data() -> Iterator[None]:
    """Whatever is made inside is deleted at the end."""

    def present() -> set[ID]:
        data = bpy.data
        return {*data.objects, *data.meshes, *data.materials, *data.images, *data.collections, *data.scenes}

    before = present()
    try:
        yield
    finally:
        bpy.data.batch_remove(present() - before)


@contextmanager
def evaluated(context: Context, objects: Sequence[Object]) -> Iterator[list[Object]]:
    """The objects with their modifiers and places worked out, which Blender does not do for hidden ones."""
    hidden = [obj for obj in objects if obj.hide_viewport]
    shown = bpy.data.collections.new("Shown")
    context.scene.collection.children.link(shown)
    try:
        for obj in objects:
            shown.objects.link(obj)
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
    with evaluated(context, objects) as results:
        points = np.concatenate([np.empty((0, 3)), *map(_world_points, results)])
    return (Vector(points.min(0)), Vector(points.max(0))) if len(points) else (Vector(), Vector())


def base_of(low: Vector, high: Vector) -> Vector:
    """The middle of a box's floor."""
    return Vector(((low.x + high.x) / 2, (low.y + high.y) / 2, low.z))


def _world_points(obj: Object) -> np.ndarray:
    points = floats(obj.data.vertices, "co", 3) if obj.type == "MESH" else np.array(obj.bound_box)
    matrix = np.array(obj.matrix_world)
    return points @ matrix[:3, :3].T + matrix[:3, 3]

"""Running Blender's operators on objects of another scene, so that the user's selection and mode stay as they are."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import bmesh
import bpy
import numpy as np
from bpy.types import Object, Scene


@contextmanager
def working_on(scene: Scene, objects: list[Object]) -> Iterator[None]:
    layer, first = scene.view_layers[0], objects[0]
    layer.update()
    for obj in scene.objects:
        obj.select_set(obj in objects, view_layer=layer)
    layer.objects.active = first
    chosen = {"selected_objects": objects, "selected_editable_objects": objects}
    with bpy.context.temp_override(scene=scene, view_layer=layer, active_object=first, object=first, **chosen):
        yield


@contextmanager
def editing(obj: Object, faces: np.ndarray | None = None) -> Iterator[None]:
    """With those faces [F] selected, or all."""
    bpy.ops.object.editmode_toggle()
    try:
        with bpy.context.temp_override(edit_object=obj):
            bpy.ops.mesh.reveal()
            bpy.ops.mesh.select_all(action="SELECT" if faces is None else "DESELECT")
            if faces is not None:
                for face in itertools.compress(bmesh.from_edit_mesh(obj.data).faces, faces):
                    face.select_set(True)
            yield
    finally:
        bpy.ops.object.editmode_toggle()

"""Mesh attributes as numpy arrays."""

from __future__ import annotations

import numpy as np
from bpy.types import Mesh, bpy_prop_collection

# For each type: the field that holds the value, its shape and its number type.
_LAYOUTS: dict[str, tuple[str, tuple[int, ...], type]] = {
    "INT": ("value", (), np.int32),
    "FLOAT": ("value", (), np.float32),
    "FLOAT_VECTOR": ("vector", (3,), np.float32),
    "FLOAT4": ("vector", (4,), np.float32),
    "QUATERNION": ("value", (4,), np.float32),
}


def read(mesh: Mesh, name: str) -> np.ndarray:
    attribute = mesh.attributes[name]
    field, shape, number = _LAYOUTS[attribute.data_type]
    values: np.ndarray = np.empty((len(attribute.data), *shape), number)
    attribute.data.foreach_get(field, values.ravel())
    return values


def write(mesh: Mesh, name: str, values: np.ndarray, kind: str, domain: str = "POINT") -> None:
    field, _, number = _LAYOUTS[kind]
    attribute = mesh.attributes.get(name) or mesh.attributes.new(name, kind, domain)
    attribute.data.foreach_set(field, np.ascontiguousarray(values, number).ravel())


def face_integers(mesh: Mesh, name: str) -> np.ndarray:
    """[F] zeros where the mesh lacks the attribute, as Blender reads it too."""
    return read(mesh, name) if name in mesh.attributes else np.zeros(len(mesh.polygons), np.int32)


def triangles(mesh: Mesh, field: str = "vertices") -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's "vertices" or "loops" [T, 3], and its face [T]."""
    count = len(mesh.loop_triangles)
    corners, faces = np.empty((count, 3), np.int32), np.empty(count, np.int32)
    mesh.loop_triangles.foreach_get(field, corners.ravel())
    mesh.loop_triangle_polygons.foreach_get("value", faces)
    return corners, faces


def floats(items: bpy_prop_collection, key: str, width: int) -> np.ndarray:
    """[len(items), width]"""
    values = np.empty((len(items), width), np.float32)
    items.foreach_get(key, values.ravel())
    return values

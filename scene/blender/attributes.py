"""Mesh attributes as numpy arrays."""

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


def gather(items: bpy_prop_collection, key: str, *shape: int, dtype: type = np.float32) -> np.ndarray:
    """[len(items), *shape] that property of each item."""
    values: np.ndarray = np.empty((len(items), *shape), dtype)
    items.foreach_get(key, values.ravel())
    return values


def read(mesh: Mesh, name: str) -> np.ndarray:
    attribute = mesh.attributes[name]
    field, shape, number = _LAYOUTS[attribute.data_type]
    return gather(attribute.data, field, *shape, dtype=number)


def write(mesh: Mesh, name: str, values: np.ndarray, kind: str, domain: str = "POINT") -> None:
    field, _, number = _LAYOUTS[kind]
    attribute = mesh.attributes.get(name) or mesh.attributes.new(name, kind, domain)
    attribute.data.foreach_set(field, np.ascontiguousarray(values, number).ravel())


def face_integers(mesh: Mesh, name: str) -> np.ndarray:
    """[F] zeros where the mesh lacks the attribute, as Blender reads it too."""
    return read(mesh, name) if name in mesh.attributes else np.zeros(len(mesh.polygons), np.int32)


def triangles(mesh: Mesh, field: str = "vertices") -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's "vertices" or "loops" [T, 3], and its face [T]."""
    corners = gather(mesh.loop_triangles, field, 3, dtype=np.int32)
    return corners, gather(mesh.loop_triangle_polygons, "value", dtype=np.int32)

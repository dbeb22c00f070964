"""Mending the tangents of length 0 that Blender's glTF exporter writes, for which validators refuse the file.

It gives them to corners whose UVs say no direction across their normal, as on a sliver.
"""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np

_TEXT_START = 20  # after the file's header and its first chunk's


def mend_tangents(path: Path) -> None:
    """Of a .glb file that Blender has just written. Any direction across the normal will do."""
    data = bytearray(path.read_bytes())
    (length,) = struct.unpack_from("<I", data, 12)
    gltf = json.loads(data[_TEXT_START : _TEXT_START + length])
    binary = memoryview(data)[_TEXT_START + length + 8 :]
    for attributes in (part["attributes"] for mesh in gltf.get("meshes", []) for part in mesh["primitives"]):
        if "TANGENT" in attributes:
            tangents = _rows(gltf, binary, attributes["TANGENT"], 4)[:, :3]
            broken = np.abs(np.linalg.norm(tangents, axis=1) - 1) > 1e-3
            normals = _rows(gltf, binary, attributes["NORMAL"], 3)[broken]
            across = np.cross(normals, np.eye(3)[np.abs(normals).argmin(1)])
            tangents[broken] = across / np.linalg.norm(across, axis=1, keepdims=True)
    path.write_bytes(data)


def _rows(gltf: dict[str, Any], binary: memoryview, index: int, width: int) -> np.ndarray:
    """[V, width] a view of the file's own bytes."""
    accessor = gltf["accessors"][index]
    start = gltf["bufferViews"][accessor["bufferView"]].get("byteOffset", 0) + accessor.get("byteOffset", 0)
    return np.frombuffer(binary, "<f4", accessor["count"] * width, start).reshape(-1, width)

"""An asset as binary glTF."""

import json
import struct
from collections import Counter
from typing import Any

import cv2
import numpy as np

from ..jit.threads import in_threads
from .asset import Asset

_FLOAT, _UNSIGNED_INT = 5126, 5125
_VERTEX_BUFFER, _INDEX_BUFFER = 34962, 34963
_LINEAR, _TRILINEAR = 9729, 9987
_SPECULAR = "KHR_materials_specular"


class _Buffer:
    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def view(self, data: bytes, **fields: int) -> int:
        self.views.append({"buffer": 0, "byteOffset": len(self.data), "byteLength": len(data), **fields})
        self.data += data + bytes(-len(data) % 4)
        return len(self.views) - 1

    def accessor(self, values: np.ndarray) -> int:
        """Of a vertex attribute [V, D], or of indices [I]."""
        is_indices = values.ndim == 1
        values = values.astype("<u4" if is_indices else "<f4")
        view = self.view(values.tobytes(), target=_INDEX_BUFFER if is_indices else _VERTEX_BUFFER)
        entry = {"bufferView": view, "count": len(values), "componentType": _UNSIGNED_INT, "type": "SCALAR"}
        if not is_indices:
            entry |= {"componentType": _FLOAT, "type": f"VEC{values.shape[1]}" if values.shape[1] > 1 else "SCALAR"}
            entry |= {"min": values.min(0).tolist(), "max": values.max(0).tolist()}
        self.accessors.append(entry)
        return len(self.accessors) - 1

    def image(self, name: str, png: bytes) -> dict[str, Any]:
        return {"name": name, "mimeType": "image/png", "bufferView": self.view(png)}


def glb_bytes(asset: Asset, names: list[str], origin: np.ndarray, unit: float) -> bytes:
    """One material per basis, called `names`. Blender's importer puts the point p at p · unit + origin."""
    buffer = _Buffer()
    positions = _y_up(asset.positions * unit + np.asarray(origin, np.float64))
    normals = _y_up(asset.normals)
    tangents = np.column_stack([_y_up(asset.tangents), np.ones(len(positions))])
    columns = {"POSITION": positions, "NORMAL": normals, "TANGENT": tangents, "TEXCOORD_0": asset.uv}
    # glTF leaves names that begin with an underscore to the application.
    columns |= {"_CONFIDENCE": asset.confidence.agreeing[:, None], "_SEEN_BY": asset.confidence.seeing[:, None]}
    meshes = []
    taken: Counter[str] = Counter()
    for piece in np.unique(asset.face_object):
        own = asset.face_object == piece
        primitives = []
        for basis in np.unique(asset.face_basis[own]):
            used, corners = np.unique(asset.faces[own & (asset.face_basis == basis)].ravel(), return_inverse=True)
            attributes = {key: buffer.accessor(rows[used]) for key, rows in columns.items()}
            primitives.append({"attributes": attributes, "indices": buffer.accessor(corners), "material": int(basis)})
        name = f"{names[np.bincount(asset.face_basis[own]).argmax()]} object"
        taken[name] += 1
        meshes.append({"name": name if taken[name] == 1 else f"{name} {taken[name]}", "primitives": primitives})

    maps = {"Normal": asset.normal_map, "Detail": asset.detail_map, "Finish": asset.finish_map}
    present = {name: image for name, image in maps.items() if image is not None}
    images = list(map(buffer.image, present, in_threads(_png_bytes, present.values())))
    textures = {image["name"]: {"index": index} for index, image in enumerate(images)}
    document = {
        "asset": {"version": "2.0", "generator": "Flash Scan"},
        "scene": 0,
        "scenes": [{"nodes": list(range(len(meshes)))}],
        "nodes": [{"name": mesh["name"], "mesh": index} for index, mesh in enumerate(meshes)],
        "meshes": meshes,
        "materials": [_material(asset, basis, names[basis], textures) for basis in range(len(asset.materials))],
        "images": images,
        "textures": [{"source": index, "sampler": 0} for index in range(len(images))],
        "samplers": [{"magFilter": _LINEAR, "minFilter": _TRILINEAR}],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{"byteLength": len(buffer.data)}],
    }
    if (asset.specular < 1).any():
        document["extensionsUsed"] = [_SPECULAR]
    text = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    chunks = struct.pack("<I4s", len(text), b"JSON") + text
    chunks += struct.pack("<I4s", len(buffer.data), b"BIN") + buffer.data
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


def _png_bytes(rgb: np.ndarray) -> bytes:
    return cv2.imencode(".png", cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR))[1].tobytes()


def _material(asset: Asset, basis: int, name: str, textures: dict[str, Any]) -> dict[str, Any]:
    *color, roughness, metallic = asset.materials[basis].tolist()
    pbr: dict[str, Any] = {"baseColorFactor": [*color, 1.0], "roughnessFactor": roughness, "metallicFactor": metallic}
    if asset.textured[basis]:
        pbr["baseColorTexture"] = textures["Detail"]
    if asset.varied[basis]:
        pbr["metallicRoughnessTexture"] = textures["Finish"]
    extras = {"flashscan_basis": basis}
    material = {"name": name, "pbrMetallicRoughness": pbr, "normalTexture": textures["Normal"], "extras": extras}
    if asset.specular[basis] < 1:
        material["extensions"] = {_SPECULAR: {"specularFactor": float(asset.specular[basis])}}
    return material


def _y_up(vectors: np.ndarray) -> np.ndarray:
    """glTF's axes from Blender's."""
    return vectors[:, [0, 2, 1]] * (1, 1, -1)

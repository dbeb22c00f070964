"""Making a stranger's model.glb safe for Blender's importer.

glTF can name any file as a texture, set custom properties, call for decoder libraries and ask for any amount of
memory. So the importer gets a new file, with only the fields that the engine writes, each of them checked.
"""

import json
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.formats.errors import Limits, check_json
from ...engine.formats.result import checking
from ..materials.principled import BASIS_INDEX

_MAX_BYTES = 2**31
_LARGEST = 1e30  # fits float32
_MAX_TEXTURE_SIDE = 16_384
_MAX_OBJECTS = 1_000
_PNG = b"\x89PNG\r\n\x1a\n"
_FLOAT = 5126
_COMPONENT_BYTES = {5121: 1, 5123: 2, 5125: 4, _FLOAT: 4}
_COMPONENTS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}

# A dict lists the keys that are kept, and a list holds any number of its item. An int is a count or an index.
_TEXTURE = {"index": int}
_ATTRIBUTES = {"POSITION": int, "NORMAL": int, "TEXCOORD_0": int, "_CONFIDENCE": int, "_SEEN_BY": int}
_PBR = {
    "baseColorFactor": [float],
    "baseColorTexture": _TEXTURE,
    "roughnessFactor": float,
    "metallicFactor": float,
    "metallicRoughnessTexture": _TEXTURE,
}
_MATERIAL = {
    "name": str,
    "extras": {BASIS_INDEX: int},
    "extensions": {"KHR_materials_specular": {"specularFactor": float}},
    "normalTexture": _TEXTURE,
    "pbrMetallicRoughness": _PBR,
}
_FIELDS = {
    "nodes": [{"name": str, "mesh": int, "translation": [float], "rotation": [float], "scale": [float]}],
    "meshes": [{"name": str, "primitives": [{"attributes": _ATTRIBUTES, "indices": int, "material": int}]}],
    "materials": [_MATERIAL],
    "textures": [{"source": int}],
    "images": [{"name": str, "bufferView": int}],
    "accessors": [{"bufferView": int, "byteOffset": int, "componentType": int, "count": int, "type": str}],
    "bufferViews": [{"buffer": int, "byteOffset": int, "byteLength": int, "byteStride": int}],
}


def checked_glb(path: Path) -> bytes:
    with checking(path, struct.error, IndexError, AttributeError, RecursionError):
        given, binary = _read(path)
        if any("uri" in entry for kind in ("buffers", "images") for entry in given.get(kind, [])):
            raise ValueError("it refers to other files")
        if given.get("extensionsRequired"):
            raise ValueError("another program has rewritten it")
        gltf = _kept(given, _FIELDS)
        _check_sizes(gltf, len(binary))
        _check_numbers(gltf, binary)
        for image in gltf.get("images", []):
            _check_png(_view(gltf, binary, image["bufferView"]))
            # Blender makes a file name of this when the user unpacks or exports the image.
            image["name"] = "".join(filter(str.isalnum, image.get("name", ""))) or "Texture"
            image["mimeType"] = "image/png"

    gltf |= {"asset": {"version": "2.0"}, "buffers": [{"byteLength": len(binary)}]}
    gltf |= {"scene": 0, "scenes": [{"nodes": list(range(len(gltf["nodes"])))}]}
    text = json.dumps(gltf).encode()
    text += b" " * (-len(text) % 4)
    header = struct.pack("<4s3I4s", b"glTF", 2, 28 + len(text) + len(binary), len(text), b"JSON")
    return b"".join([header, text, struct.pack("<I4s", len(binary), b"BIN"), binary])


def _read(path: Path) -> tuple[dict[str, Any], memoryview]:
    with path.open("rb") as file:
        magic, _, size, length, _ = struct.unpack("<4s4I", file.read(20))
        if magic != b"glTF":
            raise ValueError("not a binary glTF file")
        if size != path.stat().st_size or size > _MAX_BYTES:
            raise ValueError("cut short, or too large")
        Limits.TEXT_MEGABYTES.check(path, length / 1e6)
        text = file.read(length)
        check_json(path, text)
        return json.loads(text.decode()), memoryview(file.read())[8:]


def _kept(value: Any, form: Any) -> Any:
    if isinstance(form, dict) and isinstance(value, dict):
        return {key: _kept(value[key], form[key]) for key in form if key in value}
    if isinstance(form, list) and isinstance(value, list):
        return [_kept(item, form[0]) for item in value]
    if form is str and isinstance(value, str):
        return "".join(filter(str.isprintable, value[:200]))
    if form is int and type(value) is int and 0 <= value < _MAX_BYTES:
        return value
    if form is float and type(value) in (int, float) and abs(value) < _LARGEST:
        return value
    raise ValueError(f"unusable value: {ascii(value)[:60]}")


def _check_sizes(gltf: dict[str, Any], size: int) -> None:
    views, accessors = gltf["bufferViews"], gltf["accessors"]
    if any(view.get("byteOffset", 0) + view["byteLength"] > size for view in views):
        raise ValueError("its data is cut short")
    lengths = [a["count"] * _COMPONENT_BYTES[a["componentType"]] * _COMPONENTS[a["type"]] for a in accessors]
    if any(length > views[a["bufferView"]]["byteLength"] for a, length in zip(accessors, lengths, strict=True)):
        raise ValueError("a mesh is larger than its data")
    if len(gltf["nodes"]) > _MAX_OBJECTS or any(len(mesh["primitives"]) > Limits.BASES.most for mesh in gltf["meshes"]):
        raise ValueError("too many meshes")
    placed = [gltf["meshes"][node["mesh"]] for node in gltf["nodes"] if "mesh" in node]
    primitives = [primitive for mesh in placed for primitive in mesh["primitives"]]
    used = [index for p in primitives for index in (*p["attributes"].values(), p.get("indices")) if index is not None]
    # Data may be shared, but not so often that a small file fills the memory.
    if max(sum(lengths[index] for index in used), sum(view["byteLength"] for view in views)) > 8 * size:
        raise ValueError("it repeats its data too often")
    if len(gltf.get("images", [])) > 8:
        raise ValueError("too many textures")


def _check_numbers(gltf: dict[str, Any], binary: memoryview) -> None:
    """The importer would silently move such a vertex to the origin."""
    for index in {accessor["bufferView"] for accessor in gltf["accessors"] if accessor["componentType"] == _FLOAT}:
        if not (np.abs(np.frombuffer(_view(gltf, binary, index), "<f4")) < _LARGEST).all():
            raise ValueError("numbers that are not finite")


def _view(gltf: dict[str, Any], binary: memoryview, index: int) -> memoryview:
    view = gltf["bufferViews"][index]
    return binary[view.get("byteOffset", 0) :][: view["byteLength"]]


def _check_png(data: memoryview) -> None:
    """Blender decodes a texture only when it is first drawn, and shows a damaged one as pink."""
    if data[:8] != _PNG or max(struct.unpack(">2I", data[16:24])) > _MAX_TEXTURE_SIDE:
        raise ValueError("a texture is no PNG image, or too large")
    start, kind = len(_PNG), b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start)
        end = start + 8 + length
        if data[end : end + 4] != struct.pack(">I", zlib.crc32(data[start + 4 : end])):
            raise ValueError("a texture fails its checksum")
        start = end + 4

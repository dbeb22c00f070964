import json
import struct

import bpy
import numpy as np
import pytest
from flashscan.tests.released import files


def read_gltf(path):
    data = path.read_bytes()
    return json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])


@pytest.mark.parametrize("show", ["MESHES", "SURFELS"])
def test_the_file_holds_the_edits_and_only_this_scans_meshes(addon, write_result, tmp_path, show):
    scan = addon.load(write_result())
    addon.load(write_result("other"))
    bpy.ops.mesh.primitive_monkey_add()
    bpy.context.view_layer.objects.active = scan.objects["Left"]
    edits = {"Red matte": ((0.1, 0.2, 0.9, 1), 0.25, 0.5), "Green matte": ((0.9, 0.5, 0.2, 1), 0.4, 0.75)}
    for name, values in edits.items():
        sockets = addon("scene.materials.principled").editable_sockets(bpy.data.materials[name])
        for socket, value in zip(sockets.values(), values, strict=True):
            socket.default_value = value
    scan.flashscan.show = show
    scan.objects["Right"].location.z = 2
    collections = set(bpy.data.collections)

    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "my scan é"))

    assert scan.objects["Left"].hide_viewport == (show == "SURFELS") and set(bpy.data.collections) == collections
    gltf = read_gltf(tmp_path / "my scan é.glb")
    places = {node["name"]: node["translation"] for node in gltf["nodes"]}
    assert places == {"Left": [-0.5, -0.5, 0], "Right": [0.5, 2, 0]}
    assert "cameras" not in gltf and len(gltf["images"]) == 2
    assert {material["name"] for material in gltf["materials"]} == set(edits)
    for material in gltf["materials"]:
        pbr, (color, roughness, metallic) = material["pbrMetallicRoughness"], edits[material["name"]]
        assert pbr["baseColorFactor"] == pytest.approx(color)
        assert (pbr["roughnessFactor"], pbr["metallicFactor"]) == pytest.approx((roughness, metallic))
        assert ("baseColorTexture" in pbr) == (material["name"] == "Red matte")
        assert material["normalTexture"].get("scale", 1) == 1

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(tmp_path / "my scan é.glb"))
    pattern = next(image for image in bpy.data.images if image.size[0] == 16)
    assert (pattern.pixels[0], pattern.pixels[-2]) == pytest.approx((1, 137 / 255))


def test_unedited_light_marks_leave_any_exporter_as_they_came(addon, write_result, tmp_path):
    addon.load(write_result(white_marks=True))
    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "ours.glb"))
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "blenders.glb"), use_visible=True)
    for name in ("ours.glb", "blenders.glb"):
        red = next(entry for entry in read_gltf(tmp_path / name)["materials"] if entry["name"] == "Red matte")
        assert red["pbrMetallicRoughness"]["baseColorFactor"] == pytest.approx([0.9, 0.9, 0.9, 1])
        assert "baseColorTexture" in red["pbrMetallicRoughness"]


def test_an_existing_file_is_replaced_only_on_request(addon, write_result, tmp_path):
    addon.load(write_result())
    path = tmp_path / "mine.glb"
    path.write_text("precious")
    for name in ("mine.glb", "mine"):
        with pytest.raises(RuntimeError, match="exists already"):
            bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / name))
    assert path.read_text() == "precious"
    bpy.ops.flashscan.export_mesh(filepath=str(path), overwrite=True)
    assert len(read_gltf(path)["meshes"]) == 2


def test_an_unwritable_place_is_named(addon, write_result, tmp_path):
    addon.load(write_result())
    with pytest.raises(RuntimeError, match="cannot be written"):
        bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "missing" / "a.glb"))


def test_a_corner_without_a_tangent_gets_one(addon, tmp_path):
    scan = addon.load(files.unpack(tmp_path) / "result")  # Blender finds none for a corner of its crumbs.
    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "a.glb"))
    data, gltf = (tmp_path / "a.glb").read_bytes(), read_gltf(tmp_path / "a.glb")
    binary = data[-gltf["buffers"][0]["byteLength"] :]
    assert len(gltf["meshes"]) == len(addon("scene.scans").meshes(scan))
    for primitive in (primitive for mesh in gltf["meshes"] for primitive in mesh["primitives"]):
        accessor = gltf["accessors"][primitive["attributes"]["TANGENT"]]
        start = gltf["bufferViews"][accessor["bufferView"]]["byteOffset"]
        tangents = np.frombuffer(binary, "<f4", 4 * accessor["count"], start).reshape(-1, 4)
        assert np.linalg.norm(tangents[:, :3], axis=1) == pytest.approx(1, abs=1e-3)

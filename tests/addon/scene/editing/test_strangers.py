"""Result folders that are damaged, or made to reach outside themselves."""

import json
import os
import random
import struct

import bpy
import pytest


def everything():
    kinds = ("collections", "objects", "meshes", "materials", "images", "node_groups", "cameras", "lights", "actions")
    objects = bpy.context.view_layer.objects
    return [list(getattr(bpy.data, kind)) for kind in kinds], list(objects.selected), objects.active


def refused(addon, folder, message):
    bpy.ops.object.empty_add()
    before = everything()
    with pytest.raises(RuntimeError, match=message):
        addon.load(folder)
    assert message in addon.session.notice.text and everything() == before


def rewritten(glb, change):
    (length,) = struct.unpack_from("<I", glb, 12)
    gltf = json.loads(glb[20 : 20 + length])
    change(gltf)
    text, rest = json.dumps(gltf).encode(), glb[20 + length :]
    return struct.pack("<4s3I4s", b"glTF", 2, 20 + len(text) + len(rest), len(text), b"JSON") + text + rest


def setting(kind, **fields):
    return lambda glb: rewritten(glb, lambda gltf: gltf[kind][-1].update(fields))


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("result.json", lambda data: data.replace(b'format": 1', b'format": 99'), "Update Flash Scan"),
        ("surfels.ply", lambda data: data[:-7], "surfels.ply: is damaged"),
        ("cameras.json", lambda data: b"{", "cameras.json: is damaged"),
        ("model.glb", lambda data: data[:10], "model.glb: is damaged"),
        ("model.glb", lambda data: data[:-40], "cut short"),
        ("model.glb", lambda data: data[:-30] + b"\xff" + data[-29:], "a texture fails its checksum"),
        ("model.glb", lambda data: data.replace(b'"POSITION": 1', b'"POSITION": 9'), "model.glb: is damaged"),
        ("model.glb", lambda data: data.replace(struct.pack("<f", -1), b"\0\0\xc0\x7f"), "model.glb: is damaged"),
        ("model.glb", setting("nodes", mesh=7), "model.glb: is damaged"),
        ("model.glb", setting("images", uri="../private.png"), "refers to other files"),
        ("model.glb", setting("buffers", uri="../private.bin"), "refers to other files"),
        ("model.glb", setting("images", bufferView=0), "no PNG image"),
        ("model.glb", setting("accessors", count=2_000_000_000), "larger than its data"),
    ],
)
def test_a_damaged_result_is_named_and_changes_nothing(addon, write_result, file, damage, message):
    path = write_result() / file
    path.write_bytes(damage(path.read_bytes()))
    refused(addon, path.parent, message)


@pytest.mark.skipif(os.name == "nt", reason="needs links and named pipes")
def test_no_file_may_be_a_link_to_the_outside_or_a_pipe(addon, write_result, tmp_path):
    folder = write_result()
    (folder / "report.png").touch()
    for path in list(folder.iterdir()):
        outside = path.rename(tmp_path / path.name)
        path.symlink_to(outside)
        refused(addon, folder, f"{path.name}: is a link")
        path.unlink()
        os.mkfifo(path)
        refused(addon, folder, f"{path.name}: is a link or a special file")
        outside.replace(path)
    (tmp_path / "shortcut").symlink_to(folder)
    assert addon.load(tmp_path / "shortcut").objects


def test_only_meshes_and_materials_come_out_of_the_model(addon, write_result):
    def load_up(gltf):
        extras = {"flashscan_part": "surfels", "flashscan": {"version": 99}, "script": "print()"}
        for kind in ("scenes", "nodes", "meshes", "materials"):
            gltf[kind][0].setdefault("extras", {}).update(extras)
        gltf["images"][0]["name"] = "../../outside"
        gltf["cameras"] = [{"type": "perspective", "perspective": {"yfov": 1, "znear": 1}}]
        gltf["nodes"].append({"name": "Loop", "camera": 0, "children": [2]})

    path = write_result() / "model.glb"
    path.write_bytes(rewritten(path.read_bytes(), load_up))
    scan = addon.load(path.parent)
    assert len(addon("scene.scans").meshes(scan)) == len(bpy.data.cameras) == 2
    for data in (*bpy.data.scenes, *bpy.data.objects, *bpy.data.meshes, *bpy.data.materials):
        assert "script" not in data
    assert all(".." not in image.name + image.filepath and image.packed_file for image in bpy.data.images)


def test_paths_in_the_json_files_are_only_text(addon, write_result, tmp_path):
    folder = write_result(capture=f"{tmp_path}/\ud800\0")
    photo = bpy.data.images.new("Private", 48, 24)
    photo.save(filepath=str(tmp_path / "private.png"))
    bpy.data.images.remove(photo)
    cameras = folder / "cameras.json"
    cameras.write_text(cameras.read_text().replace("photos/front.jpg", "../private.png"))
    before = set(tmp_path.rglob("*"))
    assert "private" in addon.load(folder).all_objects
    bpy.ops.flashscan.look_through()
    assert sorted(image.size[0] for image in bpy.data.images) == [4, 4, 16]
    written = [path.relative_to(tmp_path) for path in set(tmp_path.rglob("*")) - before if path.is_file()]
    assert [(*path.parts[:2], path.name) for path in written] == [("results", "Textures", "Normal.png")]


def test_any_odd_value_is_imported_or_refused_cleanly(addon, write_result):
    odd = [None, -1, 3, 1e300, 1e-300, float("nan"), "", "\ud800\0", [], {}, [[]], 10**400]
    chance, folder = random.Random(0), write_result()

    def spoil(node):
        key = chance.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if isinstance(node[key], dict | list) and node[key] and chance.random() < 0.9:
            spoil(node[key])
        else:
            node[key] = chance.choice(odd)
        return node

    for name in ("model.glb", "model.glb", "result.json", "cameras.json") * 25:
        path = folder / name
        whole, before = path.read_bytes(), everything()
        is_model = name == "model.glb"
        path.write_bytes(rewritten(whole, spoil) if is_model else json.dumps(spoil(json.loads(whole))).encode())
        try:
            addon.load(folder)
        except RuntimeError as error:
            assert "Traceback" not in str(error) and str(folder) in str(error)
            assert everything() == before
        path.write_bytes(whole)
        bpy.data.batch_remove([data for kind in everything()[0] for data in kind])
        bpy.context.view_layer.update()

"""Make Asset, on a bumpy ball: red under a dark top pattern on one side, plain green on the other."""

import json
import struct

import bpy
import numpy as np
import pytest

ops = bpy.ops.flashscan
BLUE = (0.1, 0.2, 0.9)


@pytest.fixture
def ball(addon, write_result):
    bpy.context.scene.render.threads_mode, bpy.context.scene.render.threads = "FIXED", 1
    scan = addon.load(write_result(finish=[0]))
    bpy.data.batch_remove(addon("scene.scans").meshes(scan))
    bpy.ops.mesh.primitive_uv_sphere_add(segments=96, ring_count=48, radius=0.45, rotation=(0, 0, np.pi / 4))
    obj = bpy.context.object
    obj.users_collection[0].objects.unlink(obj)
    scan.objects.link(obj)
    addon("scene.blender.objects").adopt(scan.objects["tiles Root"], obj)
    for name in ("Red matte", "Green matte"):
        obj.data.materials.append(bpy.data.materials[name])
    for face in obj.data.polygons:
        face.material_index = face.center.x > face.center.y
    for vertex in obj.data.vertices:
        vertex.co *= 1 + 0.008 * np.sin(70 * vertex.co.z)  # too fine for 500 triangles
    obj.data.shade_smooth()
    addon("scene.blender.viewports").select_only(bpy.context, [obj])
    return obj


def make(**options):
    ops.make_asset(**{"name": "Ball", "faces": 500, "texture_size": "256"} | options)
    bpy.context.view_layer.update()
    return bpy.context.object


def inputs(material):
    return material.node_tree.nodes["Principled BSDF"].inputs


def textured(material):
    return {socket.name: socket.links[0].from_node.type for socket in inputs(material) if socket.is_linked}


def test_a_light_asset_looks_like_its_source_and_needs_nothing_else(addon, ball, render, tmp_path):
    before, scenes = render(), len(bpy.data.scenes)
    bpy.data.objects["tiles Root"].location.z += 0.45  # where the asset will stand
    asset = make(mark_materials=True)
    mesh, (low, high) = asset.data, addon("scene.blender.objects").bounds(bpy.context, [asset])
    assert asset.name == "Ball" and 480 <= len(mesh.loop_triangles) <= 500 and len(bpy.data.scenes) == scenes
    assert asset.matrix_world.is_identity and ((low + high).xy.length, low.z) == pytest.approx((0, 0), abs=1e-5)
    assert ball.matrix_world.translation.x > 1  # The scan has stepped aside.

    texels = addon("scene.blender.texels")
    corners = texels.uv_triangles(mesh, "UVMap")[0]
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
    assert 0.4 < area == pytest.approx(texels.covered(corners, 512, 512).mean(), rel=0.01)  # no overlap

    red, green = (bpy.data.materials[f"Ball {name} matte"] for name in ("Red", "Green"))
    assert textured(red) == {"Base Color": "TEX_IMAGE", "Roughness": "TEX_IMAGE", "Normal": "NORMAL_MAP"}
    assert textured(green) == {"Normal": "NORMAL_MAP"}
    assert inputs(green)["Base Color"].default_value[:3] == pytest.approx((0.1, 0.6, 0.1))
    for data in (asset, red, green):
        assert data.asset_data and np.reshape(data.preview.image_pixels_float, (-1, 4))[:, 3].mean() > 0.5

    def error():
        inside = np.s_[5:19, 17:31]
        return np.abs(render() - before)[inside].mean() / before[inside].mean()

    bpy.data.objects["tiles Root"].location.x = 0
    ball.hide_render = True
    baked = error()
    for material in (red, green):
        material.node_tree.links.remove(inputs(material)["Normal"].links[0])
    assert baked < 0.04 and baked < 0.6 * error()

    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"), copy=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.wm.append(directory=str(tmp_path / "a.blend" / "Object"), filename="Ball")
    assert bpy.data.objects.keys() == ["Ball"] and len(bpy.data.materials) == 2
    assert {(image.name, bool(image.packed_file)) for image in bpy.data.images} == {
        (f"Ball {name}", True) for name in ("Color", "Roughness", "Normal")
    }


def test_a_new_colour_reaches_blenders_own_exports_through_one_material(addon, ball, tmp_path):
    addon("scene.materials.principled").editable_sockets(ball.data.materials[1])["Base Color"].default_value[:3] = BLUE
    asset = make(materials="ONE", mark=False)
    assert [material.name for material in asset.data.materials] == ["Ball"] and not asset.asset_data
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "a.glb"), use_selection=True)
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"), use_selection=True)
    for read_back, name in ((bpy.ops.import_scene.gltf, "a.glb"), (bpy.ops.import_scene.fbx, "a.fbx")):
        bpy.ops.wm.read_homefile(use_empty=True)
        read_back(filepath=str(tmp_path / name))
        (obj,) = bpy.data.objects
        image = inputs(obj.active_material)["Base Color"].links[0].from_node.image
        face = max(obj.data.polygons, key=lambda face: (obj.matrix_world @ face.center).x)
        column, row = (256 * np.mean([obj.data.uv_layers[0].uv[i].vector for i in face.loop_indices], 0)).astype(int)
        images = addon("scene.blender.images")
        assert images.decoded(images.read_bytes(image)[row, column], False) == pytest.approx(BLUE, abs=0.01)


def test_quads_and_levels_of_detail(addon, ball, tmp_path):
    asset = make(faces=800, quads=True, levels=2, at_origin=False, texture_size="128")
    assert {len(face.vertices) for face in asset.data.polygons} == {4} and 300 <= len(asset.data.polygons) <= 400
    assert asset.location.x > 0.9 and ball.matrix_world.translation.length < 1e-5
    assert bpy.data.collections["Ball"].asset_data and not any(level.visible_get() for level in asset.children)
    ops.export_asset(filepath=str(tmp_path / "a.glb"))
    data = (tmp_path / "a.glb").read_bytes()
    gltf = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])
    counts = {
        mesh["name"]: sum(gltf["accessors"][part["indices"]]["count"] for part in mesh["primitives"])
        for mesh in gltf["meshes"]
    }
    assert [counts[f"Ball_LOD{n}"] / counts["Ball_LOD0"] for n in (1, 2)] == pytest.approx([0.5, 0.25], abs=0.01)
    assert len(gltf["materials"]) == 2


def test_several_meshes_become_one_and_an_earlier_asset_makes_way(addon, write_result):
    scan = addon.load(write_result(), place=True)
    first = make(name="", texture_size="128")
    assert first.name == "tiles" and first.dimensions[:] == pytest.approx((2, 0, 1), abs=1e-5)
    addon("scene.blender.viewports").select_only(bpy.context, [scan.objects["tiles Root"]])
    assert make(name="", texture_size="128").name == "tiles 2" and not first.visible_get()


def test_a_failure_leaves_the_scene_as_it_was(addon, ball, monkeypatch):
    def fail(*_):
        raise RuntimeError("Error: out of luck")

    monkeypatch.setattr(addon("scene.asset.making"), "unwrap", fail)
    before = addon("scene.blender.objects").datablocks()
    with pytest.raises(RuntimeError, match="Ball: could not be made .*out of luck"):
        make()
    assert addon("scene.blender.objects").datablocks() == before and bpy.context.object == ball

"""Edit the nodes, export with Blender's own File > Export, and read the files with other programs' code."""

import json
import os
import struct
import subprocess

import bpy
import pytest

EDITS = {"Red matte": ((0.1, 0.2, 0.9), 0.25, 0.5), "Green matte": ((0.9, 0.5, 0.2), 0.4, 0.75)}


@pytest.fixture
def edited(addon, write_result):
    """The red tile has a pattern and a finish, and the green one neither."""
    addon.load(write_result(atlas=True, finish=[0]))
    for name, (color, *rest) in EDITS.items():
        sockets = addon("scene.materials.principled").editable_sockets(bpy.data.materials[name])
        for socket, value in zip(sockets.values(), [(*color, 1), *rest], strict=True):
            socket.default_value = value


def read_with_assimp(path):
    assimp = pytest.importorskip("assimp_py")
    materials = assimp.import_file(str(path), assimp.Process_Triangulate).materials
    return {material["NAME"].replace("_", " "): material for material in materials}


def test_gltf_has_every_edit_and_each_map_once(edited, tmp_path):
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "a.glb"))
    data = (tmp_path / "a.glb").read_bytes()
    gltf = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])
    assert sorted(image["name"] for image in gltf["images"]) == ["Detail", "Finish", "Normal", "Paint"]
    textures = {}
    for material in gltf["materials"]:
        pbr, (color, *rest) = material["pbrMetallicRoughness"], EDITS[material["name"]]
        assert pbr["baseColorFactor"] == pytest.approx([*color, 1])
        assert [pbr["roughnessFactor"], pbr["metallicFactor"]] == pytest.approx(rest)
        used = [pbr[key]["index"] for key in ("baseColorTexture", "metallicRoughnessTexture") if key in pbr]
        textures[material["name"]] = [gltf["images"][gltf["textures"][index]["source"]]["name"] for index in used]
    assert textures == {"Red matte": ["Detail", "Finish"], "Green matte": ["Paint"]}


@pytest.mark.skipif("GLTF_VALIDATOR" not in os.environ, reason="set GLTF_VALIDATOR to npm's gltf-validator folder")
def test_the_khronos_validator_finds_no_error(edited, tmp_path):
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "blenders.glb"))
    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "ours.glb"))
    script = """require(process.env.GLTF_VALIDATOR).validateBytes(new Uint8Array(require('fs').readFileSync(0)))
        .then(report => console.log(JSON.stringify(report.issues)))"""
    for name in ("blenders.glb", "ours.glb"):
        issues = json.loads(subprocess.check_output(["node", "-e", script], input=(tmp_path / name).read_bytes()))
        assert issues["numErrors"] == 0, issues["messages"]


def test_usd_has_every_edit_as_the_scale_of_a_texture(edited, tmp_path):
    bpy.ops.wm.usd_export(filepath=str(tmp_path / "a.usdc"))
    bpy.utils.expose_bundled_modules()
    from pxr import Usd, UsdShade

    def read(shader, name):
        entry = shader.GetInput(name)
        if not entry.HasConnectedSource():
            return None, [entry.Get()]
        source, channels, _ = entry.GetConnectedSource()
        file = source.GetInput("file").Get().resolvedPath
        return os.path.basename(file), [source.GetInput("scale").Get()["rgb".index(each)] for each in channels]

    stage, files = Usd.Stage.Open(str(tmp_path / "a.usdc")), {}
    for name, (color, *rest) in EDITS.items():
        prim = next(prim for prim in stage.Traverse() if prim.GetName() == name.replace(" ", "_"))
        shader = UsdShade.Material(prim).ComputeSurfaceSource()[0]
        files[name], values = zip(
            *(read(shader, each) for each in ("diffuseColor", "roughness", "metallic")), strict=True
        )
        assert sum(values, []) == pytest.approx([*color, *rest])
    assert files == {"Red matte": ("Detail.png", "Finish.png", "Finish.png"), "Green matte": ("Paint.png", None, None)}


@pytest.mark.parametrize("suffix", ["fbx", "obj"])
def test_fbx_and_obj_have_the_edited_values(edited, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    (bpy.ops.export_scene.fbx if suffix == "fbx" else bpy.ops.wm.obj_export)(filepath=str(path))
    materials = read_with_assimp(path)
    for name, (color, roughness, _) in EDITS.items():
        assert materials[name]["COLOR_DIFFUSE"][:3] == pytest.approx(color)
        assert materials[name]["SHININESS"] == pytest.approx((1 - roughness) ** 2 * (100 if suffix == "fbx" else 1000))


def test_fbx_has_the_colour_under_white_marks_and_not_the_grey_swatch(addon, write_result, tmp_path):
    addon.load(write_result(white_marks=True))
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"))
    color = read_with_assimp(tmp_path / "a.fbx")["Red matte"]["COLOR_DIFFUSE"]
    assert color[:3] == pytest.approx((0.8, 0.1, 0.1), abs=0.01)


def test_fbx_has_the_meshes_alone_and_a_normal_map_that_is_a_file(edited, tmp_path):
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.fbx(filepath=str(tmp_path / "a.fbx"))
    assert set(bpy.data.objects.keys()) == {"tiles Root", "Left", "Right"}
    assert {(image.size[:], image.packed_file) for image in bpy.data.images} == {((4, 4), None)}

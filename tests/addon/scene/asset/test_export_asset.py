"""Round trips through each format: recolour, export, import again."""

import importlib
import re

import bpy
import numpy as np
import pytest

SUFFIXES = {"GLTF": ".glb", "USD": ".usdz", "FBX": ".fbx", "OBJ": ".obj"}
BLUE, ORANGE = ((0.1, 0.2, 0.9), 0.25, 0.5), ((0.9, 0.5, 0.2), 0.4, 0.75)
NORMAL = (160, 110, 249)


@pytest.fixture
def edited(addon, write_result):
    """Twice as large, the left tile blue under its pattern and finish, and the right one orange and lifted by 2."""
    scan = addon.load(write_result(normal=NORMAL, finish=[0]))
    for name, (color, *rest) in {"Red matte": BLUE, "Green matte": ORANGE}.items():
        sockets = addon("scene.materials.principled").editable_sockets(bpy.data.materials[name])
        for socket, value in zip(sockets.values(), [(*color, 1), *rest], strict=True):
            socket.default_value = value
    bpy.ops.flashscan.set_real_size(real=2)
    scan.objects["Right"].location.z += 1  # in the space of the root, which is twice as large
    return scan


def export(path, **options):
    bpy.ops.flashscan.export_asset(filepath=str(path), texture_size="128", **options)


def reimport(path):
    bpy.ops.wm.read_homefile(use_empty=True)
    ops = bpy.ops
    importers = {".glb": ops.import_scene.gltf, ".fbx": ops.import_scene.fbx, ".obj": ops.wm.obj_import}
    importers.get(path.suffix, ops.wm.usd_import)(filepath=str(path))
    bpy.context.view_layer.update()
    return {obj.name: obj for obj in bpy.data.objects if obj.type == "MESH"}


def corners(obj):
    points = np.array([obj.matrix_world @ vertex.co for vertex in obj.data.vertices])
    return np.array([points.min(0), points.max(0)])


def evaluate(socket, uv):
    """What an importer's nodes give at a point, in linear light."""
    if not socket.is_linked:
        return np.resize(np.array(socket.default_value), 4)[:3]
    node, output = socket.links[0].from_node, socket.links[0].from_socket
    if node.type == "TEX_IMAGE":
        width, height = node.image.size
        value = np.array(node.image.pixels).reshape(height, width, 4)[int(uv[1] * height), int(uv[0] * width), :3]
        is_color = socket.name in ("Base Color", "A", "B")  # The OBJ importer marks every image as sRGB.
        return ((value + 0.055) / 1.055) ** 2.4 if is_color else value
    if node.type == "SEPARATE_COLOR":
        return evaluate(node.inputs[0], uv)[[list(node.outputs).index(output)] * 3]
    if node.type == "MATH":
        assert node.operation == "MULTIPLY"
        return evaluate(node.inputs[0], uv) * evaluate(node.inputs[1], uv)
    if node.type == "NORMAL_MAP":
        assert node.inputs["Strength"].default_value == pytest.approx(1)
        return evaluate(node.inputs["Color"], uv)
    if node.type == "VECT_MATH":  # USD's scale and bias, and their undoing
        assert node.operation == "MULTIPLY_ADD"
        a, b, c = (evaluate(entry, uv) for entry in node.inputs[:3])
        return a * b + c
    assert node.type == "MIX" and node.blend_type == "MULTIPLY"
    return evaluate(node.inputs[6], uv) * evaluate(node.inputs[7], uv)


def surface(obj, height):
    """Colour, roughness, metallic and normal texel of a tile, at a share of its height."""
    mesh, (low, high) = obj.data, corners(obj)
    places = np.array([obj.matrix_world @ mesh.vertices[loop.vertex_index].co for loop in mesh.loops])
    uvs = np.array([corner.uv for corner in mesh.uv_layers[0].data])
    plane = np.linalg.lstsq(np.c_[places[:, [0, 2]], np.ones(len(uvs))], uvs, rcond=None)[0]
    uv = [(low[0] + high[0]) / 2, low[2] + height * (high[2] - low[2]), 1] @ plane
    nodes = mesh.materials[mesh.polygons[0].material_index].node_tree.nodes
    inputs = next(node for node in nodes if node.type == "BSDF_PRINCIPLED").inputs
    color, roughness, metallic, normal = (
        evaluate(inputs[name], uv) for name in ("Base Color", "Roughness", "Metallic", "Normal")
    )
    return np.array([*color, roughness[0], metallic[0], *normal])


def expected(edit, pattern=1.0, finish=(1, 1)):
    color, *rest = edit
    return pytest.approx([*np.multiply(color, pattern), *np.multiply(rest, finish), *np.divide(NORMAL, 255)], abs=0.012)


def state():
    kinds = ("objects", "meshes", "materials", "images", "collections", "scenes", "node_groups")
    names = {kind: {data.as_pointer(): data.name for data in getattr(bpy.data, kind)} for kind in kinds}
    links = {m.name: len(m.node_tree.links) for m in bpy.data.materials}
    context = bpy.context
    return names, links, list(context.selected_objects), context.object, context.mode, context.scene.render.engine


@pytest.mark.parametrize("materials", ["BASES", "BAKED"])
@pytest.mark.parametrize("key", SUFFIXES)
def test_round_trip(edited, tmp_path, key, materials):
    bpy.ops.mesh.primitive_monkey_add()  # not selected below
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj.name in ("Left", "Right"))
    before = state()
    (tmp_path / "out").mkdir()
    export(tmp_path / "out" / "my vasé", format=key, materials=materials)
    assert state() == before

    moved = (tmp_path / "out").rename(tmp_path / "moved")  # No texture may be named by its absolute path.
    assert (len(list(moved.iterdir())) == 1) == (key in ("GLTF", "USD"))
    objects = reimport(moved / f"my vasé{SUFFIXES[key]}")
    assert set(objects) == {"Left", "Right"}
    assert corners(objects["Left"]) == pytest.approx(np.array([[-2, 0, -0.5], [0, 0, 1.5]]), abs=1e-4)
    assert corners(objects["Right"]) == pytest.approx(np.array([[0, 0, 1.5], [2, 0, 3.5]]), abs=1e-4)
    assert surface(objects["Left"], 0.25) == expected(BLUE)
    assert surface(objects["Left"], 0.75) == expected(BLUE, pattern=0.25, finish=(0.5, 0))
    assert surface(objects["Right"], 0.5) == expected(ORANGE)
    used = {obj.active_material.name.replace("_", " ") for obj in objects.values()}
    assert len(used) == 1 if materials == "BAKED" else used == {"Red matte", "Green matte"}


@pytest.mark.parametrize("atlas", [True, False])
def test_materials_go_on_sharing_a_texture_unless_they_share_texels(addon, write_result, tmp_path, atlas):
    addon.load(write_result(normal=NORMAL, atlas=atlas, finish=[0, 1]))
    for name, (color, *rest) in {"Red matte": BLUE, "Green matte": ORANGE}.items():
        sockets = addon("scene.materials.principled").editable_sockets(bpy.data.materials[name])
        for socket, value in zip(sockets.values(), [(*color, 1), *rest], strict=True):
            socket.default_value = value
    export(tmp_path / "a.obj")
    assert len(list(tmp_path.glob("*roughness.png"))) == (1 if atlas else 2)
    objects = reimport(tmp_path / "a.obj")
    assert surface(objects["Left"], 0.25) == expected(BLUE) and surface(objects["Right"], 0.25) == expected(ORANGE)
    assert surface(objects["Right"], 0.75) == expected(ORANGE, finish=(0.5, 0))


def test_files_are_in_metres_with_y_up(edited, tmp_path):
    """Read directly, since an importer would undo its exporter's mistake."""
    bpy.context.scene.unit_settings.scale_length = 0.1
    for name in ("a.obj", "b.usda", "c.fbx"):
        export(tmp_path / name, at_origin=True)
    lines = (tmp_path / "a.obj").read_text().splitlines()
    points = np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)
    assert [*points.min(0), *points.max(0)] == pytest.approx([-0.2, 0, 0, 0.2, 0.4, 0], abs=1e-5)
    usd = (tmp_path / "b.usda").read_text()
    assert 'upAxis = "Y"' in usd and "metersPerUnit = 1\n" in usd and re.search(r"@(\./)?b_normal.png@", usd)
    assert (tmp_path / "b_normal.png").exists()
    fbx, _ = importlib.import_module("io_scene_fbx.parse_fbx").parse(str(tmp_path / "c.fbx"))
    settings = next(entry for entry in fbx.elems if entry.id == b"GlobalSettings").elems[-1]
    values = {entry.props[0]: entry.props[-1] for entry in settings.elems}
    assert (values[b"UpAxis"], values[b"UnitScaleFactor"]) == (1, 100)  # Y, and centimetres in a unit


@pytest.mark.parametrize(("key", "materials"), [("OBJ", "BASES"), ("GLTF", "BAKED")])
def test_a_new_colour_under_lighter_marks_arrives(addon, write_result, tmp_path, key, materials):
    addon.load(write_result(white_marks=True))
    bpy.ops.flashscan.recolor_ground(color=(0.1, 0.2, 0.8))
    path = tmp_path / f"a{SUFFIXES[key]}"
    export(path, materials=materials)
    assert surface(reimport(path)["Left"], 0.25)[:3] == pytest.approx((0.1, 0.2, 0.8), abs=0.02)


def test_baking_takes_the_users_own_nodes_and_meshes(edited, tmp_path, capfd):
    tree = bpy.data.materials["Green matte"].node_tree
    coordinates, axes = tree.nodes.new("ShaderNodeTexCoord"), tree.nodes.new("ShaderNodeSeparateXYZ")
    tree.links.new(coordinates.outputs["Generated"], axes.inputs[0])
    tree.links.new(axes.outputs["Z"], tree.nodes["Principled BSDF"].inputs["Roughness"])
    bare = bpy.data.objects.new("Bare", bpy.data.meshes.new("Bare"))  # no UVs, no material
    bare.data.from_pydata([(5, 0, 0), (6, 0, 0), (6, 0, 1), (5, 0, 1)], [], [(0, 1, 2, 3)])
    bpy.context.scene.collection.objects.link(bare)
    bare.select_set(True)
    export(tmp_path / "plain.glb")
    assert "not all nodes of Green matte" in "".join(capfd.readouterr())
    export(tmp_path / "baked.glb", materials="BAKED")
    objects = reimport(tmp_path / "baked.glb")
    assert [surface(objects["Right"], z)[3] for z in (0.2, 0.8)] == pytest.approx([0.2, 0.8], abs=0.03)
    assert surface(objects["Bare"], 0.5)[:5] == pytest.approx([0.8, 0.8, 0.8, 0.5, 0], abs=0.01)


@pytest.mark.parametrize("materials", ["BASES", "BAKED"])
@pytest.mark.parametrize("taken", ["a.obj", "a.mtl", "a_normal.png"])
def test_no_file_is_replaced_unasked(edited, tmp_path, taken, materials):
    folder = tmp_path / "out"
    folder.mkdir()
    (folder / taken).write_text("precious")
    with pytest.raises(RuntimeError, match=f"{taken}: exists already"):
        export(folder / "a.obj", materials=materials)
    assert [path.read_text() for path in folder.iterdir()] == ["precious"]
    export(folder / "a.obj", overwrite=True)
    assert (folder / taken).read_bytes() != b"precious"


@pytest.mark.parametrize("materials", ["BASES", "BAKED"])
def test_a_failure_leaves_the_scene_and_the_folder_as_they_were(addon, edited, tmp_path, monkeypatch, materials):
    def fail(path, collection):
        path.write_text("half")
        raise RuntimeError("Error: out of luck")

    exporting = addon("scene.asset.exporting")
    monkeypatch.setitem(exporting.FORMATS, "OBJ", exporting.Format("OBJ", (".obj",), "", fail))
    before, files = state(), set(tmp_path.iterdir())
    with pytest.raises(RuntimeError, match="could not be exported .*out of luck"):
        export(tmp_path / "a.obj", materials=materials)
    assert state() == before and set(tmp_path.iterdir()) == files


def test_what_cannot_be_exported_says_why(edited, tmp_path):
    bpy.ops.preferences.addon_disable(module="io_scene_fbx")
    try:
        with pytest.raises(RuntimeError, match="Enable Blender's FBX add-on"):
            export(tmp_path / "a.fbx")
    finally:
        bpy.ops.preferences.addon_enable(module="io_scene_fbx")
    bpy.ops.object.select_all(action="DESELECT")
    with pytest.raises(RuntimeError, match="Select the meshes"):
        export(tmp_path / "a.glb")

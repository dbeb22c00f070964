"""What Cycles draws of an imported scan."""

import bpy
import numpy as np
import pytest

# Rows and columns of the front photo, clear of the tiles' edges.
UPPER_LEFT, LOWER_LEFT, RIGHT = np.s_[2:9, 2:21], np.s_[15:22, 2:21], np.s_[2:22, 27:46]


def sockets(addon, name):
    return addon("scene.materials.principled").editable_sockets(bpy.data.materials[name])


def load_alone(addon, folder):
    for layer in bpy.context.view_layer.layer_collection.children:
        layer.exclude = True
    return addon.load(folder)


@pytest.mark.parametrize("show", ["MESHES", "SURFELS"])
def test_recolouring_changes_one_material_and_keeps_its_pattern(addon, write_result, render, show):
    addon.load(write_result()).flashscan.show = show
    before = render()
    sockets(addon, "Red matte")["Base Color"].default_value = (0.1, 0.1, 0.8, 1)
    blue = render()
    for part in (UPPER_LEFT, LOWER_LEFT):
        assert before[part].mean((0, 1)).argmax() == 0
        assert blue[part][..., ::-1] == pytest.approx(before[part], rel=0.02)
    assert 0.2 < blue[UPPER_LEFT][..., 2].mean() / blue[LOWER_LEFT][..., 2].mean() < 0.33
    assert blue[RIGHT] == pytest.approx(before[RIGHT], abs=1e-5)

    principled = bpy.data.materials["Green matte"].node_tree.nodes["Principled BSDF"]
    principled.inputs["Base Color"].default_value = (0.6, 0.1, 0.1, 1)  # as a script would
    both = render()
    assert (blue[RIGHT].argmax(2) == 1).all() and (both[RIGHT].argmax(2) == 0).all()
    assert both[:, :21] == pytest.approx(blue[:, :21], abs=1e-5)


def test_a_ground_under_lighter_marks_takes_the_chosen_colour_and_exports_alike(addon, write_result, render, tmp_path):
    load_alone(addon, write_result("plain", red=(0.1, 0.2, 0.8)))
    plain_blue = render()
    bpy.data.materials["Red matte"].name = "Reference"
    scan = load_alone(addon, write_result(white_marks=True))
    assert bpy.data.materials["Red matte"].diffuse_color[:3] == pytest.approx((0.8, 0.1, 0.1), abs=0.01)
    fitted = render()
    bpy.ops.flashscan.recolor_ground(color=(0.1, 0.2, 0.8))
    images = len(bpy.data.images)
    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "blue.glb"))
    assert len(bpy.data.images) == images
    blue = render()
    assert blue[LOWER_LEFT] == pytest.approx(plain_blue[LOWER_LEFT], rel=0.08)
    assert blue[UPPER_LEFT].mean() > 1.7 * blue[LOWER_LEFT].mean()
    bpy.ops.flashscan.reset_basis()
    assert render() == pytest.approx(fitted, abs=1e-5)

    bpy.data.batch_remove(addon("scene.scans").meshes(scan))
    bpy.ops.import_scene.gltf(filepath=str(tmp_path / "blue.glb"))
    exported = render()
    for part in (UPPER_LEFT, LOWER_LEFT, RIGHT):
        assert exported[part] == pytest.approx(blue[part], rel=0.02)


def test_the_normal_map_tilts_the_meshes_but_not_the_surfels(addon, write_result, render):
    load_alone(addon, write_result("flat"))
    flat = render()
    scan = load_alone(addon, write_result("tilted", normal=(225, 128, 210)))
    meshes = render()
    scan.flashscan.show = "SURFELS"
    surfels = render()
    for part in (UPPER_LEFT, LOWER_LEFT, RIGHT):
        assert surfels[part].mean() == pytest.approx(flat[part].mean(), rel=0.06)
        assert meshes[part].mean() < 0.9 * flat[part].mean()


def test_the_flash_is_as_bright_as_fitted(addon, write_result, render):
    addon.load(write_result())
    principled = bpy.data.materials["Green matte"].node_tree.nodes["Principled BSDF"]
    principled.inputs["Specular IOR Level"].default_value = 0
    to_flash = np.array([0.1, -2.95, 0.2]) - [(36.5 - 24) / 24, 0, (12 - 18.5) / 24]
    distance = np.linalg.norm(to_flash)
    expected = 0.6 / np.pi * (2.95 / distance) * 200 / (4 * np.pi * distance**2)
    assert render()[18, 36, 1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("red", [(0.8, 0.1, 0.1), (1.0, 1.0, 1.0)])
def test_each_basis_has_one_principled_bsdf_and_three_values(addon, write_result, red):
    materials = addon("scene.scans").materials(addon.load(write_result(red=red)))
    assert [material.name for material in materials] == ["Red matte", "Green matte", "Gold metal"]
    fitted = [(*red, 0.7, 0), (0.1, 0.6, 0.1, 0.8, 0), (1, 0.7, 0.3, 0.3, 1)]
    for material, expected in zip(materials, fitted, strict=True):
        assert [node.type for node in material.node_tree.nodes].count("BSDF_PRINCIPLED") == 1
        color, roughness, metallic = (socket.default_value for socket in sockets(addon, material.name).values())
        assert (*color[:3], roughness, metallic) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["Red matte", "Green matte"])
def test_solid_view_follows_an_edit(addon, write_result, name):
    addon.load(write_result())
    sockets(addon, name)["Base Color"].default_value = (0.2, 0.3, 0.9, 1)
    shown = bpy.data.materials[name].evaluated_get(bpy.context.evaluated_depsgraph_get())
    assert shown.diffuse_color[:3] == pytest.approx((0.2, 0.3, 0.9))


def test_each_material_shows_one_swatch_in_both_editors(addon, write_result):
    for material in addon("scene.scans").materials(addon.load(write_result(finish=[0]))):
        shader, own = material.node_tree.nodes["Principled BSDF"], sockets(addon, material.name)
        nodes = [node for node in material.node_tree.nodes if node != shader]
        shown = [entry for node in nodes for entry in node.inputs if entry.enabled and not entry.is_linked]
        assert [entry for entry in shown if entry.type == "RGBA"] == [own["Base Color"]]
        assert "RGB" not in [node.type for node in nodes]
        for name, socket in own.items():  # The Material tab lists the inputs of a node that it has unfolded.
            entry = shader.inputs[name]
            assert socket == entry or (entry.show_expanded and entry.links[0].from_node == socket.node)


def test_the_panels_slider_is_the_nodes_value_and_stays_in_range(addon, write_result):
    entry = addon.load(write_result(finish=[0])).flashscan.bases[0]
    roughness = sockets(addon, "Red matte")["Roughness"]
    entry.roughness_slider = 0.25
    assert roughness.default_value == 0.25
    roughness.default_value = 3
    bpy.context.view_layer.update()
    assert entry.roughness_slider == 1


@pytest.mark.parametrize("show", ["MESHES", "SURFELS"])
def test_the_finish_multiplies_the_sliders(addon, write_result, render, show):
    def look(name, roughness, metallic, **variations):
        scan = load_alone(addon, write_result(name, **variations))
        scan.flashscan.show = show
        own = sockets(addon, scan.flashscan.bases[1].material.name)
        own["Roughness"].default_value, own["Metallic"].default_value = roughness, metallic
        return render()

    mapped, metal, paint = look("mapped", 0.8, 1, finish=[1]), look("metal", 0.8, 1), look("paint", 0.4, 0)
    top, bottom = np.s_[2:7, 27:46], np.s_[15:22, 27:46]
    assert mapped[top] == pytest.approx(paint[top], rel=0.02) and paint[top] != pytest.approx(metal[top], rel=0.2)
    assert mapped[bottom] == pytest.approx(metal[bottom], rel=0.02)


def test_a_material_whose_swatch_is_deleted_keeps_its_colour_and_can_be_edited(addon, write_result):
    addon.load(write_result())
    material, color = bpy.data.materials["Green matte"], sockets(addon, "Green matte")["Base Color"]
    material.node_tree.nodes.remove(color.node)
    bpy.context.view_layer.update()
    color = sockets(addon, "Green matte")["Base Color"]
    assert color.default_value[:3] == pytest.approx((0.1, 0.6, 0.1))
    color.default_value = (0, 0, 1, 1)
    bpy.context.view_layer.update()
    assert color.default_value[:] == material.diffuse_color[:] == (0, 0, 1, 1)


@pytest.mark.parametrize(("name", "part"), [("Left", LOWER_LEFT), ("Right", RIGHT)])
def test_texture_paint_paints_colour(addon, write_result, render, tmp_path, name, part):
    addon.load(write_result(atlas=True, finish=[0, 1]))
    before = render()
    bpy.context.view_layer.objects.active = bpy.data.objects[name]
    bpy.ops.object.mode_set(mode="TEXTURE_PAINT")
    material = bpy.context.object.active_material
    canvas = material.texture_paint_images[material.paint_active_slot]
    canvas.pixels = [0.0, 0.0, 1.0, 1.0] * (len(canvas.pixels) // 4)
    bpy.ops.object.mode_set(mode="OBJECT")
    painted = render()
    assert canvas.name not in ("Normal", "Finish")
    assert before[part].mean((0, 1)).argmax() != 2 and painted[part].mean((0, 1)).argmax() == 2

    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "painted.glb"))
    bpy.data.batch_remove([bpy.data.objects["Left"], bpy.data.objects["Right"]])
    bpy.ops.import_scene.gltf(filepath=str(tmp_path / "painted.glb"))
    assert render()[part] == pytest.approx(painted[part], rel=0.02)


def test_a_value_that_the_users_nodes_compute_is_not_offered(addon, write_result):
    addon.load(write_result())
    tree = bpy.data.materials["Green matte"].node_tree
    tree.links.new(tree.nodes.new("ShaderNodeTexNoise").outputs[0], sockets(addon, "Green matte")["Roughness"])
    assert sockets(addon, "Green matte")["Roughness"] is None


def test_a_faint_highlight_reaches_the_material(addon, write_result):
    materials = addon("scene.scans").materials(addon.load(write_result(faint=True)))
    shaders = [material.node_tree.nodes["Principled BSDF"] for material in materials]
    assert [shader.inputs["Specular IOR Level"].default_value for shader in shaders] == [0.5, 0.25, 0.5]

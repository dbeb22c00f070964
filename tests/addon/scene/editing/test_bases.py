import shutil

import bpy
import numpy as np
import pytest

# Rows and columns of the front photo.
UPPER_LEFT, LOWER_LEFT, RIGHT = np.s_[2:9, 2:21], np.s_[15:22, 2:21], np.s_[2:22, 27:46]
FITTED = {"Red matte": 0.5, "Green matte": 0.5, "Gold metal": 0}


def click(name, **options):
    """With an undo step, as a button has."""
    assert getattr(bpy.ops.flashscan, name)("EXEC_DEFAULT", True, **options) == {"FINISHED"}


def merge(tiles, source="Green matte", into="Red matte"):
    tiles.highlight(source)
    click("merge_basis", into=into)


def assign(tiles):
    tiles.highlight("Gold metal")
    tiles.edit("Right", 0)
    bpy.ops.ed.undo_push()
    click("assign_faces")


def new_basis(tiles):
    tiles.edit("Left", 0)
    bpy.ops.ed.undo_push()
    click("new_basis")


def reset(tiles):
    click("reset_basis")


def reset_all(tiles):
    click("reset_bases")


def test_shares_follow_the_area_and_are_not_worked_out_again_for_each_redraw(addon, tiles, monkeypatch):
    assert tiles.shares() == FITTED
    for vertex in bpy.data.objects["Left"].data.vertices:
        vertex.co.z *= 3
    bpy.context.view_layer.update()
    assert tiles.shares()["Red matte"] == 0.75
    tiles.edit("Left", 0)
    bpy.context.view_layer.update()
    assert tiles.shares()["Red matte"] == 0.75
    bpy.ops.object.mode_set(mode="OBJECT")
    bpy.context.view_layer.update()
    tiles.shares()
    with monkeypatch.context() as patch:
        patch.setattr(addon("scene.editing.bases"), "slot_areas", lambda obj: pytest.fail("worked out again"))
        tiles.sockets("Red matte")["Roughness"].default_value = 0.1
        bpy.context.view_layer.update()
        assert tiles.shares()["Red matte"] == 0.75
    bpy.data.batch_remove(addon("scene.scans").meshes(tiles.scan))
    assert tiles.shares() == FITTED


@pytest.mark.parametrize("show", ["MESHES", "SURFELS"])
def test_picking_finds_the_basis_along_a_ray(tiles, show):
    tiles.scan.flashscan.show = show
    tiles.scan.objects["tiles Root"].location.z += 5
    for x, name in ((0.1, "Green matte"), (-0.1, "Red matte"), (0.9, "Green matte")):
        click("pick_basis", origin=(0, -3, 5), direction=(x, 3, 0.2))
        assert tiles.highlighted() == bpy.context.view_layer.objects.active.active_material.name == name
    for miss in ((1.2, 3, 0), (-0.5, -3, 0)):
        assert bpy.ops.flashscan.pick_basis(origin=(0, -3, 5), direction=miss) == {"CANCELLED"}
    assert tiles.highlighted() == "Green matte"


def test_merging_moves_faces_surfels_and_weights(addon, tiles):
    merge(tiles)
    assert tiles.shares() == {"Red matte": 1, "Gold metal": 0} and tiles.highlighted() == "Red matte"
    assert addon("scene.editing.inspecting").surfel_weights(tiles.scan, tiles.cloud.data, 0) == pytest.approx(0.9)
    with pytest.raises(RuntimeError, match="no other material called “Green matte”"):
        bpy.ops.flashscan.merge_basis(into="Green matte")
    merge(tiles, "Red matte", "Gold metal")
    assert set(tiles.surfels()) == {"Gold metal"} and not bpy.ops.flashscan.merge_basis.poll()
    assert [material.name for material in addon("scene.scans").materials(tiles.scan)] == ["Gold metal"]


def test_surfels_follow_assigned_faces_wherever_the_mesh_has_been_moved(tiles):
    right = bpy.data.objects["Right"]
    right.location.x, right.rotation_euler.y = -4, 2
    bpy.ops.object.transform_apply()
    assert not bpy.ops.flashscan.assign_faces.poll()
    assign(tiles)
    assert tiles.shares() == {"Red matte": 0.5, "Green matte": 0.25, "Gold metal": 0.25}
    for vertex, name in zip(tiles.cloud.data.vertices, tiles.surfels(), strict=True):
        x, _, z = vertex.co
        if abs(z + 0.5 - x) > 0.01:
            assert name == ("Red matte" if x < 0 else "Gold metal" if z + 0.5 < x else "Green matte")
    tiles.highlight("Green matte")
    tiles.edit("Right", 0)
    click("assign_faces")
    assert tiles.surfels().count("Green matte") == 400


def test_a_material_put_on_with_blenders_own_tools_becomes_a_basis(tiles):
    bpy.data.objects["Right"].material_slots[0].material = bpy.data.materials.new("Mine")
    tiles.scan.flashscan.show = "SURFELS"
    assert tiles.shares()["Mine"] == 0.5 and tiles.surfels().count("Mine") == 400


@pytest.mark.parametrize("gone", ["deleted", "applied"])
def test_the_meshes_can_be_edited_without_their_surfels(tiles, gone):
    if gone == "deleted":
        bpy.data.objects.remove(tiles.cloud)
    else:
        tiles.cloud.data.attributes.remove(tiles.cloud.data.attributes["weight_0"])  # as applying the modifier does
    for edit in (assign, new_basis, merge, reset_all):
        edit(tiles)
    assert tiles.shares() == FITTED


def test_a_new_basis_keeps_the_pattern_and_has_values_of_its_own(tiles, render):
    before = render()
    tiles.edit("Left", 0, 1)
    click("new_basis")
    assert tiles.highlighted() == "Red matte 2" and render() == pytest.approx(before, abs=1e-4)
    tiles.sockets("Red matte 2")["Base Color"].default_value = (0.1, 0.1, 0.8, 1)
    assert tiles.sockets("Red matte")["Base Color"].default_value[0] == pytest.approx(0.8)
    shown = bpy.data.materials["Red matte 2"].evaluated_get(bpy.context.evaluated_depsgraph_get())
    assert shown.diffuse_color[2] == pytest.approx(0.8)
    tiles.scan.flashscan.show = "SURFELS"
    assert render()[LOWER_LEFT].mean((0, 1)) == pytest.approx(before[LOWER_LEFT].mean((0, 1))[::-1], rel=0.05)


@pytest.mark.parametrize("show", ["MESHES", "SURFELS"])
def test_plain_faces_take_the_ground_of_a_pattern_not_its_marks(addon, write_result, found, render, show):
    addon.load(write_result(atlas=True, white_marks=True)).flashscan.show = show
    before = render()
    merge(found)
    after = render()
    assert after[:, :21] == pytest.approx(before[:, :21], rel=0.02)
    assert after[RIGHT].mean((0, 1)) == pytest.approx(before[LOWER_LEFT].mean((0, 1)), rel=0.1)


def test_a_pattern_survives_merging_into_a_plain_basis(addon, write_result, found, render):
    addon.load(write_result(atlas=True, white_marks=True))
    before, fitted = render(), found.state()
    merge(found, "Red matte", "Green matte")
    after = render()
    assert after[RIGHT] == pytest.approx(before[RIGHT], rel=0.02)
    assert after[LOWER_LEFT].mean((0, 1)) == pytest.approx(before[RIGHT].mean((0, 1)), rel=0.1)
    assert after[UPPER_LEFT].mean() > 1.7 * after[LOWER_LEFT].mean()
    reset_all(found)
    assert found.state() == fitted and render() == pytest.approx(before, rel=0.02)


def edited_images():
    nodes = [node for material in bpy.data.materials if material.users for node in material.node_tree.nodes]
    images = {node.image for node in nodes if node.type == "TEX_IMAGE"}
    return [image.name.rstrip(" 0123456789") for image in images if "Edited" in image.name]


def test_a_finish_survives_merging_into_a_basis_without_one(addon, write_result, found, render):
    addon.load(write_result(atlas=True, finish=[1]))
    for name in ("Green matte", "Gold metal"):
        for socket, value in zip(found.sockets(name).values(), ((0.1, 0.6, 0.1, 1), 0.8, 1), strict=True):
            socket.default_value = value
    before = render()
    merge(found, "Green matte", "Gold metal")
    assert render() == pytest.approx(before, rel=0.01)
    assert before[2:9, 27:46].mean() != pytest.approx(before[15:22, 27:46].mean(), rel=0.1)


def test_faces_without_a_finish_take_the_usual_roughness_of_their_new_basis(addon, write_result, found):
    addon.load(write_result(atlas=True, finish=[0]))
    maps, material = addon("scene.materials.maps"), bpy.data.materials["Red matte"]
    node = maps.texture_node(material, maps.FINISH)
    fitted = node.image
    maps.show(node, fitted, (1, 0.5, 0))  # as if the glossy top were most of the tile
    merge(found)
    green = np.array(node.image.pixels).reshape(32, 32, 4)[..., 1]
    assert green[:, 18:30] == pytest.approx(0.5, abs=0.01)
    assert green[2:16, 2:14] == pytest.approx(1) and green[20:, 2:14] == pytest.approx(0.5, abs=0.01)
    reset_all(found)
    assert node.image == fitted and not edited_images()


def test_all_repainted_materials_share_one_copy_of_the_pattern(addon, write_result, found, render):
    addon.load(write_result(atlas=True, white_marks=True))
    before = render()
    new_basis(found)
    assert not edited_images()
    click("recolor_ground", color=(0.1, 0.1, 0.8))
    found.highlight("Red matte")
    click("recolor_ground", color=(0.1, 0.8, 0.1))
    merge(found)
    assert edited_images() == ["Edited Pattern"]
    after = render()
    assert [after[spot].argmax() for spot in ((21, 18), (15, 2), (18, 36))] == [2, 1, 1]
    reset_all(found)
    assert render() == pytest.approx(before, abs=1e-4) and not edited_images()


def test_an_extracted_object_keeps_its_maps_and_follows_a_new_ground(addon, write_result, found, render):
    scan = addon.load(write_result(atlas=True, white_marks=True, finish=[0]))
    before = render()
    click("extract_object", bases=[{"name": "Red matte", "use": True}], beside=False)
    bpy.data.objects.remove(scan.objects["Left"])
    assert render() == pytest.approx(before, abs=1e-3)
    click("recolor_ground", color=(0.1, 0.1, 0.8))
    assert render()[LOWER_LEFT].mean((0, 1)).argmax() == 2


def test_a_pattern_comes_back_with_faces_that_were_plain_meanwhile(addon, write_result, found, render):
    addon.load(write_result(atlas=True, white_marks=True))
    before = render()
    for name in ("Green matte", "Red matte"):
        found.highlight(name)
        found.edit("Left", 0, 1)
        click("assign_faces")
        assert (render() == pytest.approx(before, abs=1e-4)) == (name == "Red matte")


def test_resetting_one_material_keeps_the_marks_that_it_has_gained(addon, write_result, found, render):
    addon.load(write_result(atlas=True, white_marks=True))
    merge(found, "Red matte", "Green matte")
    merged = render()
    click("recolor_ground", color=(0.1, 0.1, 0.8))
    assert render()[RIGHT].mean((0, 1)).argmax() == 2
    reset(found)
    assert render() == pytest.approx(merged, rel=0.02)


def test_the_normal_map_stays_on_faces_given_to_a_basis_that_had_none(addon, write_result, found, render):
    addon.load(write_result(normal=(225, 128, 210)))
    before = render()
    for name, socket in found.sockets("Gold metal").items():
        socket.default_value = found.sockets("Green matte")[name].default_value
    merge(found, "Green matte", "Gold metal")
    assert render() == pytest.approx(before, abs=1e-4)


def test_resetting_brings_back_all_that_was_fitted_and_spares_the_users_nodes(tiles):
    fitted = tiles.state()
    for name in ("Red matte", "Green matte"):
        tiles.sockets(name)["Base Color"].default_value = (0, 0, 1, 1)
    reset(tiles)
    assert [name for name in FITTED if tiles.state()["values"][name] != fitted["values"][name]] == ["Green matte"]
    for edit in (assign, new_basis, merge, reset_all):
        edit(tiles)
    assert tiles.state() == fitted

    tree = bpy.data.materials["Green matte"].node_tree
    tree.links.new(tree.nodes.new("ShaderNodeTexNoise").outputs[0], tiles.sockets("Green matte")["Roughness"])
    bpy.data.materials.remove(bpy.data.materials["Red matte"])
    reset_all(tiles)
    assert tiles.sockets("Green matte")["Roughness"] is None
    assert list(tiles.shares().values()) == [0.5, 0.5, 0]


@pytest.mark.parametrize("edit", [merge, assign, new_basis, reset, reset_all])
def test_an_edit_can_be_undone_and_survives_reopening_without_the_folder(tiles, edit, tmp_path):
    fitted = tiles.state()
    tiles.sockets("Red matte")["Roughness"].default_value = 0.25
    before = tiles.state()
    bpy.ops.ed.undo_push()
    edit(tiles)
    after = tiles.state()
    assert after != before
    bpy.ops.ed.undo()
    bpy.ops.object.mode_set(mode="OBJECT")
    assert tiles.state() == before
    bpy.ops.ed.redo()
    assert tiles.state() == after

    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "edited.blend"))
    shutil.rmtree(tmp_path / "tiles")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "edited.blend"))
    assert tiles.state() == after and all(image.packed_file for image in bpy.data.images if image.type == "IMAGE")
    reset_all(tiles)
    assert tiles.state() == fitted


def test_a_merged_pattern_looks_the_same_after_undo_redo_and_reopening(tiles, render, tmp_path):
    before = render()
    bpy.ops.ed.undo_push()
    merge(tiles, "Red matte", "Green matte")
    after = render()
    bpy.ops.ed.undo()
    assert render() == pytest.approx(before, abs=1e-4)
    bpy.ops.ed.redo()
    assert render() == pytest.approx(after, abs=1e-4)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "merged.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "merged.blend"))
    assert render() == pytest.approx(after, abs=1e-4)


def test_undo_switches_from_the_surfels_back_to_the_meshes(tiles):
    bpy.ops.ed.undo_push()
    tiles.scan.flashscan.show = "SURFELS"
    bpy.ops.ed.undo_push()
    bpy.ops.ed.undo()
    assert [bpy.data.objects[name].visible_get() for name in ("Left", "Right", "tiles Surfels")] == [True, True, False]

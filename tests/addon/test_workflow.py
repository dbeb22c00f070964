"""Where importing, editing, extracting, relighting and exporting meet each other and the user's own scene."""

import shutil

import bpy
import numpy as np
import pytest

ops = bpy.ops.flashscan


def lit():
    return [obj.name for obj in bpy.context.view_layer.objects if obj.type == "LIGHT" and not obj.hide_render]


def test_meshes_lie_on_their_surfels_in_a_scene_of_centimetres(addon, write_result):
    units = bpy.context.scene.unit_settings
    units.scale_length = 0.01
    scan = addon.load(write_result())
    assert scan.objects["Left"].dimensions.x == pytest.approx(1) and units.scale_length == pytest.approx(0.01)


def test_the_panel_stays_with_the_scan_that_an_object_was_extracted_from(addon, write_result):
    first, _ = addon.load(write_result("first")), addon.load(write_result("second"))
    bpy.context.view_layer.objects.active = first.objects["Left"]
    ops.extract_object()
    assert bpy.context.object.name not in first.all_objects
    assert addon("scene.scans").active_scan(bpy.context) == first


@pytest.mark.parametrize(
    ("mode", "lights"), [("FLASH", ["vase 2 Flash"]), ("POINT", ["vase 2 Lamp"]), ("ENVIRONMENT", [])]
)
def test_a_second_scan_takes_over_the_relighting(addon, write_result, mode, lights):
    addon.load(write_result("old", capture="vase"))
    ops.relight(mode=mode)
    scan = addon.load(write_result("new", capture="vase"))
    assert lit() == lights and bpy.context.object.type == "MESH"
    assert mode != "FLASH" or bpy.context.scene.camera == scan.all_objects["vase 2 Flash"].parent
    ops.relight(mode="SCENE")
    assert lit() == [] and not scan.flashscan.show_cameras


def test_an_environment_that_the_user_has_rebuilt_is_saved(addon, write_result, tmp_path):
    addon.load(write_result())
    ops.relight(mode="ENVIRONMENT")
    world = bpy.context.scene.world
    world.name = "My sky"
    world.node_tree.nodes.remove(next(node for node in world.node_tree.nodes if node.type == "TEX_ENVIRONMENT"))
    for mode in ("SCENE", "ENVIRONMENT"):
        ops.relight(mode=mode)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    assert "My sky" in bpy.data.worlds


def test_a_new_basis_can_start_from_a_material_without_a_principled_bsdf(addon, write_result):
    scan = addon.load(write_result())
    nodes = bpy.data.materials["Green matte"].node_tree.nodes
    nodes.remove(next(node for node in nodes if node.type == "BSDF_PRINCIPLED"))
    addon("scene.blender.viewports").select_only(bpy.context, [scan.objects["Right"]])
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    ops.new_basis()
    assert addon("scene.scans").active_basis(scan).name == "Green matte 2"


@pytest.mark.parametrize("deleted", ["SURFELS", "MESHES"])
def test_switching_to_a_deleted_part_does_not_hide_what_is_left(addon, write_result, deleted):
    scan, scans = addon.load(write_result()), addon("scene.scans")
    parts = {"SURFELS": scans.parts(scan, "surfels"), "MESHES": scans.meshes(scan)}
    bpy.data.batch_remove(parts.pop(deleted))
    ((left, objects),) = parts.items()
    scan.flashscan.show = left
    scan.flashscan.show = deleted
    assert scan.flashscan.show == left and not any(obj.hide_viewport for obj in objects)


def test_the_report_of_a_resumed_run_replaces_the_early_one(addon, write_result, monkeypatch):
    folder, shown = write_result(), []
    monkeypatch.setattr(addon("operators.job.windows"), "show_image", lambda _, image: shown.append(image.size[0]))
    addon.load(folder)
    for width in (4, 8):
        bpy.data.images.new("Sheet", width, 4).save(filepath=str(folder / "report.png"))
        ops.open_report()
    assert shown == [4, 8]


def test_scratch_files_that_windows_holds_open_fail_no_import_or_export(addon, write_result, tmp_path, monkeypatch):
    def held_open(*_, **__):
        raise OSError(32, "Used by another process")

    folder = write_result()
    with monkeypatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(tmp_path))
        patch.setattr(shutil.os, "rmdir", held_open)
        addon.load(folder)
        ops.export_mesh(filepath=str(tmp_path / "tiles.glb"))
    assert (tmp_path / "tiles.glb").is_file()


def test_a_basis_has_a_ball_that_follows_its_color_without_a_render(addon, write_result):
    addon.load(write_result())
    material, swatches = bpy.data.materials["Green matte"], addon("scene.materials.swatches").swatches

    def leading_channel():
        return np.reshape(swatches.of_material(material).icon_pixels_float, (-1, 4))[:, :3].mean(0).argmax()

    assert leading_channel() == 1
    addon("scene.materials.principled").editable_sockets(material)["Base Color"].default_value = (0, 0, 1, 1)
    assert leading_channel() == 2
    material.node_tree.nodes.clear()
    material.diffuse_color = (1, 0, 0, 1)
    assert leading_channel() == 0 and material.preview is None


def test_disabling_leaves_no_handler_timer_or_property(addon, write_result):
    addon.load(write_result())
    addon("scene.materials.swatches").swatches.of_material(bpy.data.materials["Red matte"])
    timer, overlay = addon("panels.install")._await_probe, addon("panels.overlay")
    bpy.app.timers.register(timer)
    bpy.ops.preferences.addon_disable(module=addon.name)
    lists = [value for value in bpy.app.handlers if isinstance(value, list)]
    ours = [handler for handlers in lists for handler in handlers if handler.__module__.startswith(addon.name)]
    left = ours, bpy.app.timers.is_registered(timer), list(overlay._handles), set(bpy.utils.previews._uuid_open)
    properties = [name for kind in (bpy.types.Scene, bpy.types.Collection) for name in dir(kind) if "flashscan" in name]
    if left[1]:
        bpy.app.timers.unregister(timer)
    bpy.ops.preferences.addon_enable(module=addon.name)
    assert not any(left) and not properties

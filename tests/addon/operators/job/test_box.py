import bpy
import numpy as np
import pytest
from mathutils import Matrix


def test_a_box_around_the_preview_limits_the_next_run_of_its_capture_only(addon, engine, capture):
    assert not bpy.ops.flashscan.add_subject_box.poll()
    engine.start(preview=True)
    bpy.ops.flashscan.add_subject_box()
    bpy.context.object.location.z += 1
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert engine.start().run.settings.box == pytest.approx((8.9, -1.1, -0.1, 11.1, 1.1, 2.1))
    bpy.ops.flashscan.cancel()
    addon.wait()

    bpy.context.object.scale.z = 0
    with pytest.raises(RuntimeError, match="Subject Box: is flat"):
        bpy.ops.flashscan.reconstruct()
    (capture.parent / "other").mkdir()
    bpy.context.scene.flashscan.capture = str(capture.parent / "other")
    assert engine.start().run.settings.box is None
    bpy.context.scene.flashscan.capture = str(capture)
    bpy.ops.flashscan.remove_subject_box()
    assert not bpy.data.objects


def test_a_box_stays_on_a_moved_scan_and_in_the_results_coordinates(addon, engine, capture):
    scan = addon.load(capture.parent / "tiles")
    move = Matrix.Translation((5, 6, 7)) @ Matrix.Rotation(0.7, 4, "Z") @ Matrix.Scale(3, 4)
    for obj in addon("scene.scans").meshes(scan):
        obj.matrix_world = move @ obj.matrix_world
    bpy.ops.flashscan.add_subject_box()
    box = bpy.context.object
    bpy.context.view_layer.update()
    assert np.allclose(box.matrix_world, move @ box.matrix_basis, atol=1e-4)
    box.location.x, box.scale.x = -0.5, 0.5
    assert engine.start().run.settings.box == pytest.approx((-1, -0.1, -0.57, 0, 0.1, 0.57), abs=0.01)

    engine.finish()
    bpy.context.view_layer.update()
    assert np.allclose(box.matrix_world, box.matrix_basis, atol=1e-5)  # on the new scan


def test_after_applying_a_transform_the_box_is_shown_with_the_surfels(addon, capture):
    scan = addon.load(capture.parent / "tiles")
    for obj in addon("scene.scans").meshes(scan):
        obj.location.z += 3
    bpy.ops.object.transform_apply()
    bpy.ops.flashscan.add_subject_box()
    bpy.context.view_layer.update()
    assert scan.flashscan.show == "SURFELS" and bpy.context.object.matrix_world.translation.length < 0.01


def test_the_box_is_not_removed_in_edit_mode_where_undo_would_miss_it(addon, capture):
    scan = addon.load(capture.parent / "tiles")
    bpy.ops.flashscan.add_subject_box()
    bpy.context.view_layer.objects.active = scan.objects["Left"]
    bpy.ops.object.mode_set(mode="EDIT")
    with pytest.raises(RuntimeError, match="Switch to Object Mode"):
        bpy.ops.flashscan.remove_subject_box()

import bpy
import numpy as np
import pytest
from mathutils import Matrix


def around(box):
    """The lowest and the highest corner of one that is not turned."""
    assert box.rotation == (0, 0, 0)
    return (*np.subtract(box.center, np.divide(box.size, 2)), *np.add(box.center, np.divide(box.size, 2)))


def corners(engine):
    """Of the box that a new run is given."""
    box = engine.addon("engine.formats.corrections").kept_corrections(engine.start().run.folder).box
    return box and around(box)


def test_a_box_around_the_preview_limits_the_next_run_of_its_capture_only(addon, engine, capture):
    assert not bpy.ops.flashscan.add_subject_box.poll()
    engine.start(preview=True)
    bpy.ops.flashscan.add_subject_box()
    bpy.context.object.location.z += 1
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert corners(engine) == pytest.approx((8.9, -1.1, -0.1, 11.1, 1.1, 2.1))
    bpy.ops.flashscan.cancel()
    addon.wait()

    bpy.context.object.scale.z = 0
    with pytest.raises(RuntimeError, match="Subject Box: is flat"):
        bpy.ops.flashscan.reconstruct()
    (capture.parent / "other").mkdir()
    bpy.context.scene.flashscan.capture = str(capture.parent / "other")
    assert corners(engine) is None
    bpy.context.scene.flashscan.capture = str(capture)
    bpy.ops.flashscan.remove_subject_box()
    assert not bpy.data.objects


@pytest.mark.parametrize("how", ["root", "meshes", "applied"])
def test_a_box_stands_on_a_moved_scan_and_counts_in_the_results_coordinates(addon, engine, capture, how):
    scan, scans = addon.load(capture.parent / "tiles", place=True), addon("scene.scans")
    move = Matrix.Translation((5, 6, 7)) @ Matrix.Rotation(0.7, 4, "Z") @ Matrix.Scale(3, 4)
    for obj in [scans.root(scan)] if how == "root" else scans.meshes(scan):
        obj.matrix_world = move @ obj.matrix_world
    if how == "applied":
        bpy.ops.object.transform_apply()
    bpy.ops.flashscan.add_subject_box()
    box = bpy.context.object
    bpy.context.view_layer.update()
    assert box.matrix_world.translation[:] == pytest.approx((5, 6, 8.5), abs=1e-4)
    box.matrix_basis @= Matrix.Translation((-0.5, 0, 0)) @ Matrix.Diagonal((0.5, 1, 1, 1))
    scans.root(scan).location.y += 4  # The box goes along.
    limits = pytest.approx((-1.1, -0.1, -0.6, 0, 0.1, 0.6), abs=1e-4)
    assert corners(engine) == limits

    engine.finish()
    bpy.context.view_layer.update()
    assert box.parent == scans.root(scans.active_scan(bpy.context)) != scans.root(scan)
    assert np.allclose(box.matrix_world.translation, (-0.55, 0, 0.5), atol=1e-4)
    assert around(addon("scene.preview.box").shape(box)) == limits


def test_one_box_serves_reconstructing_and_extracting(addon, engine, capture):
    addon.load(capture.parent / "tiles", place=True)
    bpy.ops.flashscan.add_extract_box()
    assert not bpy.ops.flashscan.add_subject_box.poll()
    bpy.context.object.scale.x = 0.25
    bpy.ops.flashscan.extract_object()
    assert bpy.context.object.dimensions.x == pytest.approx(0.5)
    assert corners(engine)[::3] == pytest.approx((-0.25, 0.25))
    bpy.ops.flashscan.remove_subject_box()
    assert not bpy.ops.flashscan.remove_extract_box.poll()


def test_the_box_is_not_removed_in_edit_mode_where_undo_would_miss_it(addon, capture):
    scan = addon.load(capture.parent / "tiles")
    bpy.ops.flashscan.add_subject_box()
    bpy.context.view_layer.objects.active = scan.objects["Left"]
    bpy.ops.object.mode_set(mode="EDIT")
    with pytest.raises(RuntimeError, match="Switch to Object Mode"):
        bpy.ops.flashscan.remove_subject_box()

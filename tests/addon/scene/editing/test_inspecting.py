import bpy
import numpy as np
import pytest


def coat(addon, tiles, name):
    evaluated = bpy.data.objects[name].evaluated_get(bpy.context.evaluated_depsgraph_get())
    return addon("scene.editing.inspecting").coat(tiles.scan, evaluated)


def test_isolating_veils_the_other_bases(addon, tiles):
    tiles.scan.flashscan.view = "ISOLATE"
    assert (coat(addon, tiles, "Left").colors[:, 3] == 0).all() and coat(addon, tiles, "Right").colors[:, 3].all()
    tiles.scan.flashscan.show = "SURFELS"
    positions, colors, triangles = coat(addon, tiles, "tiles Surfels")
    assert ((positions[triangles, 0].reshape(800, -1).mean(1) > 0) == colors[::6, 3]).all()
    assert abs(positions[:, 1]).max() < 0.002  # They lie in the tiles' plane.


def test_a_weight_map_shows_the_fitted_weights_until_faces_are_assigned(addon, tiles):
    tiles.scan.flashscan.view = "WEIGHTS"
    positions, colors, _ = coat(addon, tiles, "Left")
    red, green, blue = colors[positions[:, 0].argmin(), :3]
    assert red > green > blue == 0  # orange, for 0.8
    tiles.edit("Left", 0, 1)
    bpy.ops.flashscan.new_basis()
    weights = addon("scene.editing.inspecting").surfel_weights
    assert sorted(set(weights(tiles.scan, tiles.cloud.data, 0))) == pytest.approx([0, 0.1])
    assert sorted(set(weights(tiles.scan, tiles.cloud.data, 3))) == [0, 1]


@pytest.mark.parametrize("view", ["ISOLATE", "WEIGHTS"])
def test_a_view_is_undone_and_saved_but_reaches_no_export(tiles, tmp_path, view):
    def exported():
        bpy.ops.export_scene.gltf(filepath=str(tmp_path / "scene.glb"), export_apply=True, export_attributes=True)
        return (tmp_path / "scene.glb").read_bytes()

    plain = exported()
    bpy.ops.ed.undo_push()
    tiles.scan.flashscan.view = view
    bpy.ops.ed.undo_push()
    assert exported() == plain and b"flashscan_position" not in plain.lower()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "view.blend"))
    bpy.ops.ed.undo()
    assert tiles.scan.flashscan.view == "ALL"
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "view.blend"))
    assert tiles.scan.flashscan.view == view


def test_the_confidence_is_painted_in_the_colours_of_the_report(addon, write_result, found):
    confidence = addon("scene.editing.confidence")
    assert not confidence.is_known(addon.load(write_result("older")))
    bpy.ops.wm.read_homefile(use_empty=True)
    addon.load(write_result(counts=True)).flashscan.show_confidence = True
    grey, orange, blue = (0.65 * np.array(color) for color, _, _ in confidence.LEGEND)
    for name, usual in (("Left", grey), ("Right", orange)):
        positions, colors, _ = coat(addon, found, name)
        unseen = (positions[:, 0] < 0) & (positions[:, 2] > 0.5)
        assert unseen.sum() == 1 and colors[:, :3] == pytest.approx(np.where(unseen[:, None], blue, usual), abs=1e-5)
        assert not any(each.name.startswith("_") for each in bpy.data.objects[name].data.attributes)

import shutil

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector


def test_a_result_becomes_one_collection(addon, write_result):
    scan = addon.load(write_result())
    assert list(bpy.context.scene.collection.children) == [scan] and not bpy.context.scene.collection.objects
    assert {obj.name for obj in scan.objects} == {"Left", "Right", "tiles Root"}
    inside = {child.name: set(child.objects.keys()) for child in scan.children}
    assert inside == {"tiles Surfels": {"tiles Surfels"}, "tiles Cameras": {"tiles Flash", "front", "odd"}}
    surfels = scan.all_objects["tiles Surfels"]
    assert surfels.hide_viewport and surfels.hide_render and scan.objects["Left"].visible_get()
    assert scan.flashscan.warnings == "No photo saw the back." and scan.flashscan.verdict == "Usable: soft."
    bpy.ops.flashscan.look_through()
    bpy.context.view_layer.update()
    assert scan.all_objects["tiles Flash"].matrix_world.translation[:] == pytest.approx((0.1, -2.95, 0.2))


def test_cameras_project_like_their_photos(addon, write_result):
    scan = addon.load(write_result())
    scan.flashscan.show_cameras, camera = True, scan.all_objects["odd"]
    bpy.context.view_layer.objects.active = camera
    camera.select_set(True)
    bpy.ops.flashscan.look_through()
    scene = bpy.context.scene
    assert (scene.camera, bpy.data.objects["tiles Flash"].parent) == (camera, camera)
    assert (scene.render.resolution_x, scene.render.resolution_y) == (300, 400)
    for x, y, z in np.random.default_rng(0).uniform(-1, 1, (5, 3)):
        across, up, _ = world_to_camera_view(scene, camera, Vector((x, y, z)))
        expected = (130 + 500 * x / (y + 3), 230 - 450 * z / (y + 3))
        assert (300 * across, 400 * (1 - up)) == pytest.approx(expected, abs=0.01)


def test_importing_twice_shares_nothing(addon, write_result):
    scans, folder = addon("scene.scans"), write_result()
    first, second = addon.load(folder), addon.load(folder)
    assert not set(first.all_objects) & set(second.all_objects)
    assert not set(scans.materials(first)) & set(scans.materials(second))
    second.flashscan.show = "SURFELS"
    tree = scans.parts(second, "surfels")[0].modifiers[0].node_group
    used = [node.inputs["Material"].default_value for node in tree.nodes if node.type == "SET_MATERIAL"]
    assert used == scans.materials(second)


def test_surfels_are_splats_where_blender_has_them_and_else_discs(addon, write_result):
    addon.load(write_result()).flashscan.show = "SURFELS"
    drawn = {}
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        data = instance.object.data
        if isinstance(data, bpy.types.PointCloud):
            drawn[data.materials[0].name, data.type] = len(data.points)
        for face in getattr(data, "polygons", ()):
            key = data.materials[face.material_index].name, "DISC"
            drawn[key] = drawn.get(key, 0) + 1
    kind = "GAUSSIAN_SPLAT" if bpy.app.version >= (5, 3) else "DISC"
    assert drawn == {("Red matte", kind): 400, ("Green matte", kind): 400}


@pytest.mark.parametrize("moved", [False, True])
def test_only_the_untouched_start_up_cube_is_hidden(addon, write_result, moved):
    bpy.ops.mesh.primitive_cube_add(location=(moved, 0, 0))
    addon.load(write_result())
    assert bpy.data.objects["Cube"].visible_get() == moved


def test_a_saved_scan_needs_no_result_folder(addon, write_result, tmp_path):
    folder = write_result()
    addon.load(folder)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "scan.blend"))
    shutil.rmtree(folder)
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "scan.blend"))
    assert sorted(image.size[0] for image in bpy.data.images) == [4, 4, 16]
    assert len(addon("scene.scans").materials(bpy.data.collections["tiles"])) == 3
    with pytest.raises(RuntimeError, match="report.png: does not exist"):
        bpy.ops.flashscan.open_report()


def test_without_meshes_the_surfels_are_shown(addon, write_result):
    folder = write_result()
    (folder / "model.glb").unlink()
    assert addon.load(folder).flashscan.show == "SURFELS"
    assert not bpy.ops.flashscan.export_mesh.poll()

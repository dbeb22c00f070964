"""What release 0.1.0 offered and wrote, in Blender. tests/released has the files, and the engine's side."""

import json
import shutil
import struct

import bpy
import pytest
from flashscan.tests.released import files, surface


@pytest.fixture
def released(tmp_path):
    return files.unpack(tmp_path)


def fitted_bases(folder):
    return json.loads((folder / "result.json").read_text())["bases"]


def assert_whole(addon, scan, folder):
    scans = addon("scene.scans")
    assert sum(len(obj.data.polygons) for obj in scans.meshes(scan)) > 500
    (surfels,) = scans.parts(scan, "surfels")
    assert len(surfels.data.vertices) == json.loads((folder / "report.json").read_text())["surfels"]
    assert len(scans.cameras(scan)) == files.PHOTOS and len(scans.parts(scan, "flash")) == 1
    assert len(scan.flashscan.bases) == len(fitted_bases(folder))


def test_operators_and_properties_are_kept(addon):
    assert not files.promised("operator", "property") - set(surface.blender_lines(bpy, addon.name))


def test_a_result_is_imported(addon, released):
    scan = addon.load(released / "result")
    assert_whole(addon, scan, released / "result")
    names = [material.name for material in addon("scene.scans").materials(scan)]
    assert names == [basis["name"] for basis in fitted_bases(released / "result")]


def test_a_blend_file_opens_with_its_edits_and_can_be_edited(addon, released):
    bpy.ops.wm.open_mainfile(filepath=str(released / "edited.blend"))
    scene, scan, fitted = bpy.context.scene, bpy.data.collections["result"], fitted_bases(released / "result")
    about, bases = scan.flashscan, addon("scene.editing.bases")
    assert_whole(addon, scan, released / "result")
    assert all(obj.parent for obj in scan.all_objects if obj.name != "result Root") and about.show_cameras
    assert bpy.data.images and all(image.packed_file and image.size[0] for image in bpy.data.images)
    assert (scene.flashscan.settings().preset, scene.flashscan.settings().holdout) == ("high", 8)
    assert scene.flashscan_lighting.mode == "FLASH"
    assert about.bases[1].merged_into == 0 and about.bases[1].material not in bases.shares(scan)
    painted = addon("scene.materials.principled").editable_sockets(bpy.data.materials["Painted"])
    assert (painted["Base Color"].default_value[:3], painted["Roughness"].default_value) == ((0.5, 0, 0.75), 0.125)

    before = bases.shares(scan)
    about.active_index = 0
    bpy.ops.flashscan.merge_basis(into="Painted")
    first, third = about.bases[0].material, about.bases[2].material
    assert bases.shares(scan)[third] == pytest.approx(before[first] + before.get(third, 0))
    bpy.ops.flashscan.reset_bases()
    assert len(bases.listed(scan)) == len(fitted) and bases.shares(scan)[about.bases[1].material] > 0
    assert painted["Roughness"].default_value == pytest.approx(fitted[2]["roughness"], abs=1e-3)
    bpy.ops.flashscan.relight(mode="SCENE")
    assert scene.flashscan_lighting.mode == "SCENE"


def test_a_blend_file_gets_nodes_that_blenders_own_exporter_reads(addon, released):
    bpy.ops.wm.open_mainfile(filepath=str(released / "edited.blend"))
    materials = addon("scene.scans").materials(bpy.data.collections["result"])
    for material in materials:
        color = addon("scene.materials.principled").editable_sockets(material)["Base Color"]
        assert color.node.type == "MIX" and not material.animation_data.drivers
        color.default_value = (0.25, 0.5, 0.75, 1)
    bpy.ops.export_scene.gltf(filepath=str(released / "own.glb"))
    data = (released / "own.glb").read_bytes()
    written = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])["materials"]
    assert {tuple(entry["pbrMetallicRoughness"]["baseColorFactor"]) for entry in written} == {(0.25, 0.5, 0.75, 1)}


def restart_with_the_last_run(addon, released):
    shutil.copy(released / "last-run.json", addon("scene.preferences").user_folder())
    bpy.ops.preferences.addon_disable(module=addon.name)
    bpy.ops.preferences.addon_enable(module=addon.name)


def test_an_interrupted_job_is_offered(addon, released):
    restart_with_the_last_run(addon, released)
    run = addon.session.resumable
    assert run.folder == (released / "job").resolve() and (run.settings.preset, run.settings.steps) == ("draft", 300)


def test_an_interrupted_job_resumes_with_its_own_poses_and_masks(addon, released, real_engine):
    before = files.poses_and_masks(released / "job")
    restart_with_the_last_run(addon, released)
    addon.preferences.python = real_engine
    bpy.ops.flashscan.resume()
    job = addon.session.job
    addon.wait(seconds=900)
    assert job.state == "done", "\n".join(job.output())
    files.assert_finished(released / "job", before)
    assert_whole(addon, addon("scene.scans").active_scan(bpy.context), released / "job")

import bpy
import numpy as np


def test_the_sample_goes_from_the_button_to_an_exported_file(addon, real_engine, tmp_path):
    addon.preferences.python = real_engine
    chosen = bpy.context.scene.flashscan
    chosen.capture = str(addon("backend.environment").SAMPLE_FOLDER)
    addon.wait(seconds=120)
    assert "photos" in addon.session.check.findings.summary, addon.session.check.findings

    chosen.preset, chosen.steps, chosen.faces = "draft", 100, 4000
    bpy.ops.flashscan.try_sample()
    job, fractions, could_keep = addon.session.job, [], set()

    def is_over():
        fractions.append(job.progress.fraction)
        could_keep.add(bpy.ops.flashscan.stop_and_keep.poll())
        return not addon.session.busy

    addon.wait(is_over, seconds=900)
    assert job.state == "done", "\n".join(job.output())
    assert could_keep == {False, True}
    assert fractions == sorted(fractions) and len(set(fractions)) > 3

    scans, formats = addon("scene.scans"), addon("engine.formats.result")
    scan = scans.active_scan(bpy.context)
    bases = formats.read_result(job.run.folder).bases
    assert [material.name for material in scans.materials(scan)] == [basis.name for basis in bases]
    assert len(scans.cameras(scan)) == len(formats.read_cameras(job.run.folder)) > 0

    box = addon("scene.preview.box")
    glimpsed, final = box.bounds(job.preview.positions), box.bounds(box.surfel_positions(scan))
    assert np.allclose(glimpsed, final, atol=0.3 * formats.read_result(job.run.folder).unit)

    # Meshes and surfels agree on axes and on the direction of v.
    points, texels = [], []
    for obj in scans.meshes(scan):
        points += [obj.matrix_world @ obj.data.vertices[loop.vertex_index].co for loop in obj.data.loops]
        texels += [corner.uv[:] for corner in obj.data.uv_layers["UVMap"].data]
    surfels = scans.parts(scan, "surfels")[0].data
    unit = formats.read_result(job.run.folder).unit
    corners = np.column_stack([np.array(points) / unit, texels])
    some = range(0, len(surfels.vertices), len(surfels.vertices) // 100)
    spots = [[*surfels.vertices[i].co / unit, *surfels.attributes["texel"].data[i].vector[:2]] for i in some]
    assert np.median([np.linalg.norm(corners - spot, axis=1).min() for spot in spots]) < 0.06

    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "sample.glb"))
    faces = sum(len(obj.data.polygons) for obj in scans.meshes(scan))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(tmp_path / "sample.glb"))
    assert sum(len(obj.data.polygons) for obj in bpy.data.objects) == faces

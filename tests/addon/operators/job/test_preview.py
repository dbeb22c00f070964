import bpy
import numpy as np
from mathutils import Matrix


def view(addon):
    return addon("scene.blender.viewports").viewports(bpy.context)[0].region_3d


def test_the_preview_follows_the_fit_and_is_no_blender_data(addon, engine):
    overlay, swatches = addon("scene.preview.overlay").overlay, addon("scene.materials.swatches").swatches
    data = set(bpy.data.user_map())
    job = engine.start(preview=True)
    assert overlay.preview is job.preview and not swatches.entries
    engine.glimpse(job.run.folder, "Red matte", "Gold metal")
    addon.wait(lambda: swatches.entries)
    assert [name for name, _ in swatches.entries] == ["Red matte", "Gold metal"] and overlay.preview is job.preview

    (job.run.folder / "preview.npz").write_bytes(b"half a file")
    addon("operators.watch").tick()
    assert len(overlay.preview.bases) == 2 and set(bpy.data.user_map()) == data
    bpy.ops.flashscan.toggle_preview()
    assert overlay.preview is None and swatches.entries
    bpy.ops.flashscan.toggle_preview()
    assert overlay.preview is not None
    engine.finish()
    assert overlay.preview is None and not swatches.entries and "Left" in bpy.data.objects


def test_the_preview_is_framed_once_and_the_import_leaves_the_view_alone(addon, engine):
    job = engine.start(preview=True)
    assert view(addon).view_location[:] == (0, 0, 1)  # where the scan will land
    view(addon).view_location = (1, 2, 3)
    engine.glimpse(job.run.folder, "Red matte")
    addon.wait(lambda: job.preview.bases)
    engine.finish()
    assert view(addon).view_location[:] == (1, 2, 3)


def test_the_subject_is_placed_and_framed_anew_after_the_sparse_points(addon, engine):
    job = engine.start()
    engine.glimpse(job.run.folder, sparse=True)
    addon.wait(lambda: job.preview is not None)
    assert view(addon).view_location[:] == (0, 0, 3)
    engine.glimpse(job.run.folder)
    addon.wait(lambda: not job.preview.sparse)
    assert view(addon).view_location[:] == (0, 0, 1)


def test_a_view_that_the_user_has_moved_is_framed_only_on_request(addon, engine):
    job = engine.start()
    view(addon).view_location = (1, 2, 3)
    engine.glimpse(job.run.folder)
    addon.wait(lambda: job.preview is not None)
    assert view(addon).view_location[:] == (1, 2, 3)
    bpy.ops.flashscan.frame_preview()
    assert view(addon).view_location[:] == (0, 0, 1)  # where the scan will land


def test_a_disc_lies_across_its_normal_and_reaches_as_far_as_its_scales(addon):
    turn = Matrix.Rotation(1.1, 3, (1, 2, 3))
    arrays = [(4, 5, 6)], [turn.to_quaternion()], [(0.2, 0.1)], [(1, 0, 0)]
    drawing = addon("scene.preview.overlay")
    vertices = drawing.disc_vertices(addon("engine.formats.preview").Preview(*map(np.array, arrays), []))
    local = (vertices["position"] - (4, 5, 6)) @ np.array(turn)
    assert np.allclose(local[:, :2], vertices["corner"] * (0.2, 0.1) * drawing.REACH, atol=1e-5)
    assert np.allclose(local[:, 2], 0, atol=1e-5) and np.allclose(vertices["normal"], turn.col[2], atol=1e-5)

"""Lighting a scan, and getting the user's own scene back."""

import json

import bpy
import numpy as np
import pytest


@pytest.fixture
def render(tmp_path):
    def render():
        """[24, 48, 3] as displayed, so the view transform counts."""
        scene = bpy.context.scene
        scene.render.engine, scene.render.threads_mode, scene.render.threads = "CYCLES", "FIXED", 1
        scene.cycles.samples, scene.cycles.use_denoising, scene.render.dither_intensity = 8, False, 0
        scene.render.filepath = str(tmp_path / "render.png")
        bpy.ops.render.render(write_still=True)
        return np.array(bpy.data.images.load(scene.render.filepath).pixels).reshape(24, 48, 4)[..., :3]

    return render


@pytest.fixture
def furnished(addon):
    """A scene with a world, lights and settings of the user's."""
    scene = bpy.context.scene
    scene.world = bpy.data.worlds.new("Mine")
    for name in ("Sun", "Spare"):
        bpy.ops.object.light_add(type="SUN", rotation=(1.5, 0, 0))
        bpy.context.object.name = name
    bpy.context.object.hide_render = True
    bpy.ops.object.camera_add()
    scene.camera = bpy.context.object
    scene.view_settings.look, scene.view_settings.exposure, scene.render.resolution_x = "AgX - Punchy", 1.5, 777


def users_things():
    scene = bpy.context.scene
    lights = {obj.name: (obj.hide_render, obj.hide_viewport) for obj in scene.objects if obj.type == "LIGHT"}
    view = scene.view_settings
    settings = view.view_transform, view.look, view.exposure, scene.render.resolution_x, scene.render.film_transparent
    return scene.world.name, scene.camera.name, settings, {name: lights[name] for name in lights if "Lamp" not in name}


def write_image(path, width, height, color):
    image = bpy.data.images.new("draft", width, height)
    image.generated_color, image.file_format = (*color, 1), "JPEG"
    path.parent.mkdir(exist_ok=True)
    image.save(filepath=str(path))
    bpy.data.images.remove(image)


def shown_photos():
    entries = [entry for camera in bpy.data.cameras for entry in camera.background_images]
    return [(entry.image.size[:], entry.display_depth) for entry in entries if entry.show_background_image]


def test_the_flash_renders_what_model_glb_does_under_a_plain_point_light(addon, furnished, write_result, render):
    folder = write_result(normal=(150, 120, 250))
    addon.load(folder)
    bpy.ops.flashscan.relight(mode="FLASH")
    ours = render()

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(folder / "model.glb"))
    bpy.ops.object.light_add(type="POINT", location=(0.1, -2.95, 0.2))
    bpy.context.object.data.energy, bpy.context.object.data.shadow_soft_size = 200, 0
    bpy.ops.object.camera_add(location=(0, -3, 0), rotation=(np.pi / 2, 0, 0))
    scene = bpy.context.scene
    scene.camera, bpy.context.object.data.lens = bpy.context.object, 54
    scene.render.resolution_x, scene.render.resolution_y, scene.view_settings.view_transform = 48, 24, "Standard"
    scene.render.film_transparent = True
    assert ours.mean() > 0.2 and np.mean((ours - render()) ** 2) < 10**-4.5  # 45 dB


def test_real_size_changes_no_render(addon, write_result, render):
    scan = addon.load(write_result())
    bpy.ops.flashscan.relight(mode="POINT")
    before = {}
    for mode in ("FLASH", "POINT"):
        bpy.ops.flashscan.relight(mode=mode)
        before[mode] = render()
    bpy.ops.flashscan.set_real_size(known="X", real=0.02)
    assert scan.objects["Left"].dimensions.x == pytest.approx(0.01)
    for mode in before:
        bpy.ops.flashscan.relight(mode=mode)
        assert before[mode].mean() > 0.2 and np.abs(render() - before[mode]).mean() < 1e-3


def test_the_lamp_and_the_panorama_are_each_the_only_light(addon, furnished, write_result, render, tmp_path):
    addon.load(write_result())
    bpy.ops.flashscan.look_through()
    bpy.ops.flashscan.relight(mode="POINT")
    lamp = bpy.context.object
    lamp.location = (0, -1, 0)
    assert render().mean() > 0.3
    lamp.location = (0, 5, 0)
    assert render().mean() < 0.01

    bpy.ops.flashscan.relight(mode="ENVIRONMENT")
    assert render().mean() > 0.1
    lamp.location = (0, -1, 0)
    write_image(tmp_path / "blue.jpg", 8, 4, (0, 0, 1))
    bpy.ops.flashscan.use_panorama(filepath=str(tmp_path / "blue.jpg"))
    red, _, blue = render().mean((0, 1))
    assert red < 0.02 and blue > 0.2

    (tmp_path / "text.hdr").write_text("not a picture")
    for name in ("text.hdr", "missing.hdr"):
        with pytest.raises(RuntimeError, match=f"{name}: is not"):
            bpy.ops.flashscan.use_panorama(filepath=str(tmp_path / name))
    assert addon("scene.asset.panoramas").panorama(bpy.context.scene).name == "blue.jpg"


def test_the_users_scene_comes_back_after_saving_and_deleting_the_scan(addon, furnished, write_result, tmp_path):
    addon.load(write_result())
    before = users_things()
    for mode in ("FLASH", "POINT", "ENVIRONMENT", "FLASH"):
        bpy.ops.flashscan.relight(mode=mode)
    bpy.context.scene.world = bpy.data.worlds.new("Made meanwhile")
    bpy.ops.flashscan.use_panorama(filepath="city.exr")
    assert users_things() != before
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.data.collections["tiles"].flashscan.version = 0
    bpy.ops.flashscan.relight(mode="SCENE")
    assert users_things() == before and "Made meanwhile" in bpy.data.worlds


def test_each_camera_shows_its_own_photo(addon, write_result):
    folder = write_result()
    write_image(folder / "photos" / "0000.jpg", 48, 24, (1, 0, 0))
    write_image(folder / "photos" / "0001.jpg", 300, 400, (0, 1, 0))
    scan = addon.load(folder)
    bpy.ops.flashscan.relight(mode="FLASH")
    assert shown_photos() == [((48, 24), "BACK")]
    bpy.ops.flashscan.look_through(step=-1)
    bpy.context.scene.flashscan_lighting.photo = "FRONT"
    assert shown_photos() == [((300, 400), "FRONT")]
    assert addon("scene.scans").parts(scan, "flash")[0].parent == bpy.context.scene.camera
    assert bpy.context.scene.camera.data.background_images[0].image.packed_file
    bpy.ops.flashscan.relight(mode="SCENE")
    assert not shown_photos()


@pytest.mark.parametrize("fault", ["missing", "file link", "folder link", "size", "damaged", "another run"])
def test_a_wrong_photo_is_not_shown(addon, write_result, tmp_path, fault):
    folder, outside = write_result(), tmp_path / "private" / "0000.jpg"
    photo = folder / "photos" / "0000.jpg"
    write_image(outside, 48, 24, (1, 1, 1))
    addon.load(folder)
    if fault == "folder link":
        photo.parent.symlink_to(outside.parent)
    elif fault == "file link":
        photo.parent.mkdir()
        photo.symlink_to(outside)
    elif fault != "missing":
        write_image(photo, 48, 20 if fault == "size" else 24, (1, 1, 1))
    if fault == "damaged":
        photo.write_text("not a picture")
    elif fault == "another run":
        cameras = json.loads((folder / "cameras.json").read_text())
        cameras["frames"][0]["transform_matrix"][0][3] = 1
        (folder / "cameras.json").write_text(json.dumps(cameras))
    images = len(bpy.data.images)
    bpy.ops.flashscan.relight(mode="FLASH")
    assert not shown_photos() and len(bpy.data.images) == images

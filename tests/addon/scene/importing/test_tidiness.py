"""Where a scan lands, what it is called, what shows of it, and the ways to open one."""

import re
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import bpy
import numpy as np
import pytest

ops = bpy.ops.flashscan


def extent(addon, scan):
    low, high = addon("scene.blender.objects").bounds(bpy.context, addon("scene.scans").meshes(scan))
    return np.array([low, high])


def in_sight():
    bpy.context.view_layer.update()
    return {obj.name for obj in bpy.context.view_layer.objects if obj.visible_get()}


def test_scans_stand_on_the_floor_in_a_row_and_a_free_origin_is_used_again(addon, write_result):
    folder = write_result()
    first, second = addon.load(folder, place=True), addon.load(folder, place=True)
    assert extent(addon, first) == pytest.approx(np.array([[-1, 0, 0], [1, 0, 1]]))
    assert extent(addon, second) == pytest.approx(np.array([[1.5, 0, 0], [3.5, 0, 1]]))
    first.objects["tiles Root"].location.y = 5
    assert extent(addon, addon.load(folder, place=True)) == pytest.approx(np.array([[-1, 0, 0], [1, 0, 1]]))


def test_the_root_takes_the_cameras_the_flash_and_the_surfels_along(addon, write_result, render):
    def patches():
        return render().reshape(2, 12, 4, 12, 3).mean((1, 3))  # Splats are noisy.

    scan, before = addon.load(write_result()), {}
    for scan.flashscan.show in ("MESHES", "SURFELS"):
        before[scan.flashscan.show] = patches()
    root = scan.objects["tiles Root"]
    root.location, root.rotation_euler = (3, 4, 5), (0.3, 0.2, 1)
    for scan.flashscan.show in before:
        expected = before[scan.flashscan.show]
        assert expected.mean() > 0.05 and np.abs(patches() - expected).mean() < 0.02 * expected.mean()


def test_cameras_and_flash_stay_away_until_asked_for(addon, write_result):
    about, usual = addon.load(write_result()).flashscan, {"Left", "Right", "tiles Root"}
    flash = bpy.data.objects["tiles Flash"]
    assert in_sight() == usual and flash.hide_render
    about.show_cameras = True
    assert in_sight() == usual | {"front", "odd"} and flash.hide_render
    ops.look_through()
    assert flash.name in in_sight() and not flash.hide_render
    about.show_cameras = False
    assert in_sight() == usual and flash.hide_render
    ops.relight(mode="FLASH")
    assert flash.name in in_sight()
    ops.relight(mode="SCENE")
    assert in_sight() == usual and flash.hide_render


@pytest.mark.parametrize(
    ("capture", "name"),
    [
        ("/shots/desk/photos", "desk"),
        ("C:\\Scans\\Old shoe\\DCIM\\100CANON", "Old shoe"),
        ("/shots/vase.ZIP", "vase"),
        ("/shots/v1.2", "v1.2"),
        ("/photos", "photos"),
    ],
)
def test_a_capture_is_named_after_its_subject(addon, capture, name):
    assert addon("engine.formats.naming").capture_name(capture) == name


def test_nothing_is_called_001(addon, write_result):
    folder = write_result("photos-1", capture="/shots/" + "é" * 40 + "/photos", finish=[0])
    model = folder / "model.glb"
    model.write_bytes(model.read_bytes().replace(b'{"name": "Left", "mesh": 0}, ', b'{"name":"A object","mesh":0},'))
    for _ in range(3):
        addon.load(folder, place=True)
        ops.extract_object()
        ops.relight(mode="POINT")
    names = [data.name for data in addon("scene.blender.objects").datablocks()]
    assert not [name for name in names if re.search(r"\.\d\d\d|photos| object", name)]


def test_a_scan_arrives_showing_its_textures(addon, write_result):
    (viewport,) = addon("scene.blender.viewports").viewports(bpy.context)
    assert viewport.shading.type == "SOLID"
    addon.load(write_result())
    assert viewport.shading.type == "MATERIAL"


def test_the_active_mesh_highlights_its_material(addon, write_result):
    scan = addon.load(write_result())
    for name, material in (("Right", "Green matte"), ("Left", "Red matte"), ("tiles Root", "Red matte")):
        bpy.context.view_layer.objects.active = scan.objects[name]
        addon("scene.handlers")._clicked()  # The bpy module delivers no messages.
        assert addon("scene.scans").active_basis(scan).name == material


def test_a_moved_result_is_relinked_but_not_another_run(addon, write_result, tmp_path):
    folder, other = write_result(), write_result("other")
    scan, moved = addon.load(folder), folder.rename(tmp_path / "moved")
    cameras = other / "cameras.json"
    cameras.write_text(cameras.read_text().replace("front.jpg", "back.jpg"))
    for wrong, message in ((other, "is not the result that tiles came from"), (tmp_path, "holds no result.json")):
        with pytest.raises(RuntimeError, match=message):
            ops.relink_result(directory=str(wrong))
    assert scan.flashscan.folder == str(folder)
    ops.relink_result(directory=str(moved))
    assert scan.flashscan.folder == str(moved)


def test_any_file_opens_its_folder_as_a_result_or_a_capture(addon, write_result, tmp_path):
    photos, chosen = tmp_path / "vase", bpy.context.scene.flashscan
    photos.mkdir()
    for name, capture in (("a.jpg", photos), ("orbit.MOV", photos / "orbit.MOV")):
        (photos / name).touch()
        ops.open_folder(filepath=str(photos / name))
        assert chosen.capture_path() == capture and not bpy.data.objects
    ops.open_folder(filepath=str(write_result() / "result.json"))
    assert "Left" in bpy.data.objects and chosen.capture_path() == photos / "orbit.MOV"
    with pytest.raises(RuntimeError, match="nowhere: does not exist"):
        ops.open_folder(filepath=str(tmp_path / "nowhere"))


def test_the_shooting_guide_comes_with_its_pictures_and_no_markdown(addon, tmp_path):
    texts, pictures, parser = [], [], HTMLParser()
    parser.handle_data = texts.append
    parser.handle_starttag = lambda tag, values: tag == "img" and pictures.append(dict(values)["src"])
    parser.feed(addon("backend.guide").write_guide(tmp_path).read_text(encoding="utf-8").partition("</style>")[2])
    assert len(pictures) == 6 and all(Path(url2pathname(urlparse(url).path)).is_file() for url in pictures)
    assert "Force the flash on." in "".join(texts) and not set("".join(texts)) & set("#*|[`")

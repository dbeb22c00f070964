"""The .blend files beside this one hold the two tiles, saved by Blender 4.5. Every release must open and edit them."""

from pathlib import Path

import bpy
import numpy as np
import pytest

HERE = Path(__file__).parent
LOWER_LEFT, RIGHT = np.s_[15:22, 2:21], np.s_[2:22, 27:46]


def test_there_is_a_file_of_the_present_format(addon):
    assert (HERE / f"scan-format-{addon('scene.scans').SCAN_VERSION}.blend").is_file()


@pytest.mark.parametrize("path", sorted(HERE.glob("scan-format-*.blend")), ids=lambda path: path.stem)
def test_a_saved_scan_opens_and_can_be_edited(found, render, path):
    bpy.ops.wm.open_mainfile(filepath=str(path))
    saved = found.state()
    assert saved["shares"] == {"Red matte": 0.5, "Green matte": 0.5, "Gold metal": 0}
    found.edit("Right", 0, 1)
    bpy.ops.flashscan.new_basis()
    found.sockets(found.highlighted())["Base Color"].default_value = (0.1, 0.1, 0.8, 1)
    found.scan.flashscan.show = "SURFELS"
    picture = render()
    assert picture[LOWER_LEFT].mean((0, 1)).argmax() == 0 and picture[RIGHT].mean((0, 1)).argmax() == 2
    bpy.ops.flashscan.reset_bases()
    assert found.state() == saved


def test_a_scan_of_format_3_gains_a_root_and_looks_the_same(addon, found, render, monkeypatch):
    path = str(HERE / "scan-format-3.blend")
    with monkeypatch.context() as patch:
        patch.setattr(addon("scene.editing.upgrading"), "upgrade", lambda scan: None)
        bpy.ops.wm.open_mainfile(filepath=path)
        bpy.data.objects["Left"].location.z += 0.2
        copy = bpy.data.objects.new("Extracted", bpy.data.objects["Right"].data)
        copy["flashscan_source"] = found.scan
        before = render()
    addon("scene.editing.upgrading").upgrade(found.scan)
    assert found.scan.flashscan.show_cameras and bpy.data.objects["tiles Flash"].visible_get()
    assert render() == pytest.approx(before, abs=1e-3)
    assert {obj.name for obj in bpy.data.objects["tiles Root"].children_recursive} > {"Left", "front", "tiles Flash"}
    assert isinstance(copy["flashscan_source"], str) and addon("scene.scans").source_scan(copy) == found.scan


@pytest.mark.parametrize("link", [False, True])
def test_an_appended_scan_can_be_edited_and_a_linked_one_says_why_not(addon, found, link):
    with bpy.data.libraries.load(str(HERE / "scan-format-1.blend"), link=link) as (_, wanted):
        wanted.collections = ["tiles"]
    bpy.context.scene.collection.children.link(found.scan)
    if link:
        with pytest.raises(RuntimeError, match="linked from another file"):
            bpy.ops.flashscan.reset_bases()
    else:
        bpy.ops.flashscan.merge_basis(into="Green matte")
        assert found.shares() == {"Green matte": 1, "Gold metal": 0}


def wiring(material):
    links = sorted((link.from_node.name, link.to_node.name, link.to_socket.name) for link in material.node_tree.links)
    return sorted(node.name for node in material.node_tree.nodes), links


def test_edits_of_format_2_look_the_same_and_own_wiring_stays(addon, found, render, monkeypatch, tmp_path):
    """Release 0.1.0 wrote the file, with white marks on the left tile.

    A new material has that tile's lower right half, and a Value node for its roughness; it was recoloured yellow.
    "Red matte" was recoloured blue, and has half the normal map's strength. "Green matte" is orange and glossy.
    """
    path = str(HERE / "edited-format-2.blend")
    with monkeypatch.context() as patch:
        patch.setattr(addon("scene.editing.upgrading"), "upgrade", lambda scan: None)
        bpy.ops.wm.open_mainfile(filepath=path)
        before, rewired = render(), wiring(bpy.data.materials["Rewired"])
        assert found.scan.flashscan.version == 2
    bpy.ops.wm.open_mainfile(filepath=path)
    assert found.scan.flashscan.version == addon("scene.scans").SCAN_VERSION
    assert wiring(bpy.data.materials["Rewired"]) == rewired
    assert found.sockets("Rewired")["Base Color"].default_value[:3] == pytest.approx((0.8, 0.8, 0.1))
    assert all(found.sockets(name)["Base Color"].node.label == "Color" for name in ("Red matte", "Green matte"))
    assert "GROUP" not in [node.type for node in bpy.data.materials["Red matte"].node_tree.nodes]
    after = render()
    for part in (np.s_[2:9, 2:21], LOWER_LEFT, RIGHT):
        assert after[part] == pytest.approx(before[part], rel=0.03)

    bpy.ops.flashscan.export_mesh(filepath=str(tmp_path / "all.glb"))
    bpy.ops.flashscan.reset_bases()
    assert render()[LOWER_LEFT].mean((0, 1)).argmax() == 0
    assert bpy.data.materials["Red matte"].diffuse_color[:3] == pytest.approx((0.8, 0.1, 0.1))
    bpy.data.batch_remove(addon("scene.scans").meshes(found.scan))
    bpy.ops.import_scene.gltf(filepath=str(tmp_path / "all.glb"))
    exported = render()
    for spot in ((21, 18), (15, 2), (18, 36)):
        assert exported[spot] == pytest.approx(before[spot], rel=0.03)


def test_two_old_scans_that_share_their_materials_reset_alike(addon, found, monkeypatch):
    upgrading = addon("scene.editing.upgrading")
    with monkeypatch.context() as patch:
        patch.setattr(upgrading, "upgrade", lambda scan: None)
        bpy.ops.wm.open_mainfile(filepath=str(HERE / "edited-format-2.blend"))
    entries = []
    for scan in (found.scan, found.scan.copy()):
        upgrading.upgrade(scan)
        entries.append(
            [(entry.base_color[:], entry.pattern, entry.pattern_ground[:]) for entry in scan.flashscan.bases]
        )
    assert entries[0] == entries[1]


def test_a_newer_scan_is_refused_and_left_alone(addon, tiles, tmp_path):
    before = tiles.state()
    tiles.scan.flashscan.version = 99
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "newer.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "newer.blend"))
    for name in ("pick_basis", "merge_basis", "assign_faces", "new_basis", "reset_basis", "reset_bases", "export_mesh"):
        with pytest.raises(RuntimeError, match="has format 99.*Update Flash Scan"):
            getattr(bpy.ops.flashscan, name)()
    tiles.scan.flashscan.show = "SURFELS"
    assert tiles.state() == before and tiles.cloud.hide_viewport and tiles.scan.flashscan.version == 99
    assert addon("scene.scans").active_scan(bpy.context) is None and addon("panels.scan").ScanPanel.poll(bpy.context)

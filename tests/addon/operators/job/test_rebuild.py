import json
import shutil

import bpy
import numpy as np
import pytest

ops = bpy.ops.flashscan


@pytest.fixture
def folder(addon, capture):
    folder = capture.parent / "tiles"
    result = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(result | {"settings": {"preset": "draft", "seed": 3, "newer": 1}}))
    copy = shutil.copytree(folder, folder.with_name("run"))
    for name in ("stage-fit.npz", "stage-mesh.npz"):
        (copy / name).touch()
    return copy


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"faces": 900}, "--faces 900 --texture-size 1024 --redo mesh"),
        ({"texture_size": "512"}, "--texture-size 512 --redo textures"),
    ],
)
def test_only_the_stages_that_must_run_again_do(addon, engine, folder, options, expected):
    addon.load(folder)
    ops.rebuild(**options)
    engine.finish()
    assert " ".join(json.loads((folder / "options.json").read_text())) == f"--preset draft --seed 3 {expected}"


def test_the_rebuilt_scan_takes_the_place_the_names_and_the_edits(addon, engine, folder, render):
    scans, earlier = addon("scene.scans"), addon.load(folder, place=True)
    earlier.name, red = "Vase", bpy.data.materials["Red matte"]
    red.name = "Glaze"
    addon("scene.materials.principled").editable_sockets(red)["Base Color"].default_value = (0.1, 0.1, 0.8, 1)
    ops.set_real_size(real=0.2)
    scans.root(earlier).location, scans.root(earlier).rotation_euler.z = (4, 5, 6), 1
    before, place = render(), bpy.data.objects["Left"].matrix_world.copy()

    ops.rebuild(faces=900)
    engine.finish()
    scan = scans.active_scan(bpy.context)
    assert (scan.name, earlier.name, red.name) == ("Vase", "Vase Before", "Glaze Before")
    assert [material.name for material in scans.materials(scan)] == ["Glaze", "Green matte", "Gold metal"]
    assert np.allclose(scan.objects["Left"].matrix_world, place, atol=1e-5)
    assert render() == pytest.approx(before, abs=2e-3) and "Vase Before" in addon.session.notice.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder, capture: (folder / "stage-fit.npz").unlink(), "did not keep its fit"),
        (lambda folder, capture: (folder / "checkpoint.npz").touch(), "Click Resume first"),
        (lambda folder, capture: capture.rmdir(), "does not exist.*new place"),
    ],
)
def test_what_cannot_be_rebuilt_says_why(addon, capture, folder, spoil, message):
    addon.load(folder)
    bpy.context.scene.flashscan.capture = ""
    spoil(folder, capture)
    with pytest.raises(RuntimeError, match=message):
        ops.rebuild(faces=900)
    assert addon.session.job is None

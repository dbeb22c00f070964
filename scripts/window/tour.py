"""What an artist does, step by step, with a check of each outcome. Runs inside Blender; see __main__.py."""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Euler

sys.path.insert(0, str(Path(__file__).parent))
from driver import (
    ADDON,
    Album,
    Steps,
    alone,
    click,
    dialog,
    module,
    open_sidebar,
    pixels_of,
    play,
    press,
    viewport,
    wait,
)  # noqa: E402

PLAN = json.loads(sys.argv[-1])
SCRATCH = Path(PLAN["scratch"])
NEW_COLOR = (0.2, 0.03, 0.42, 1.0)
album = Album(Path(PLAN["output"]), PLAN["grab"])


def tour() -> Steps:
    for part in (install, fail, watch, stop_and_resume, recolor, extract_and_export, relight, limit, disturb):
        yield from part()
    (SCRATCH / "finished").touch()


def install() -> Steps:
    yield from open_sidebar()
    yield from album.take("offline")
    bpy.context.preferences.system.use_online_access = True
    yield from album.take("install")
    os.environ["PIP_NO_INDEX"] = "1"  # The tour must download nothing, however late its Cancel comes.
    click("install_engine")
    yield from album.take("installing")
    click("cancel")
    yield from wait("the installer to stop", lambda: not session().busy)
    click("dismiss")
    use_engine()
    yield from album.take("empty")
    yield from alone("FLASHSCAN_PT_options")
    yield from album.take("advanced")
    yield from alone()


def fail() -> Steps:
    (SCRATCH / "no photos").mkdir()
    bpy.context.scene.flashscan.capture = str(SCRATCH / "no photos")
    yield from wait("the check", lambda: not session().busy)
    yield from album.take("bad-capture")
    click("reconstruct")
    yield from wait("the failure", lambda: not session().busy)
    assert session().notice.is_error and "no photos" in session().notice.text, session().notice
    yield from album.take("failed")
    click("open_log")
    yield from album.take("log", window=-1)
    assert "no photos" in bpy.context.window_manager.windows[-1].screen.areas[0].spaces.active.text.as_string()
    close_last_window()
    click("dismiss")
    bpy.context.scene.flashscan.capture = str(module("backend.environment").SAMPLE_FOLDER)
    yield from wait("the check", lambda: not session().busy)
    assert "48 photos" in session().check.findings.summary, session().check.findings
    yield from album.take("capture")


def watch() -> Steps:
    bpy.context.scene.flashscan.preset = PLAN["preset"]
    look_from_above()
    click("try_sample")
    yield from album.take("starting")
    yield from wait("the preview", lambda: session().previewed)
    yield from album.take("first-preview")
    click("dismiss")
    yield from wait("the swatches", lambda: module("scene.materials.swatches").swatches.entries)
    yield from album.take("preview")
    shown = album.last
    click("toggle_preview")
    yield from album.take("preview-hidden")
    assert changed(shown, album.last) > 0.03, "The preview is not in view"
    click("toggle_preview")


def stop_and_resume() -> Steps:
    job = session().job
    click("stop_and_keep")
    yield from wait("the meshing", lambda: not job.fitting)
    yield from album.take("meshing")
    yield from wait("the early scan", lambda: not session().busy)
    early = scan()
    yield from album.take("stopped-and-kept")
    color(module("scene.scans").materials(early)[0]).default_value = NEW_COLOR
    click("resume")
    yield from wait("the preview", lambda: session().previewed)
    job = session().job
    yield from wait("the end of the fit", lambda: job.progress.stage == "Making meshes" or not session().busy)
    yield from album.take("last-preview")
    yield from wait("the whole scan", lambda: not session().busy)
    assert scan() != early and not session().resumable
    assert np.allclose(color(module("scene.scans").materials(early)[0]).default_value, NEW_COLOR)
    yield from album.take("resumed")
    click("dismiss")


def recolor() -> Steps:
    yield from alone("FLASHSCAN_PT_scan", "FLASHSCAN_PT_extract", "FLASHSCAN_PT_export")
    bpy.context.scene.eevee.taa_samples = 4
    viewport().spaces.active.shading.type = "MATERIAL"
    yield from settle()
    about = scan().flashscan
    about.active_index = [entry.material for entry in about.bases].index(reddest())
    yield from album.take("scan")
    before = album.last
    color(reddest()).default_value = NEW_COLOR
    yield from settle()
    yield from album.take("recolored")
    assert changed(before, album.last) > 0.002, "The new colour does not show"

    viewport().spaces.active.shading.type = "SOLID"
    for name, value, usual in (("view", "ISOLATE", "ALL"), ("view", "WEIGHTS", "ALL"), ("show", "SURFELS", "MESHES")):
        setattr(about, name, value)
        yield from album.take(value.lower())
        setattr(about, name, usual)
    click("open_report")
    yield from album.take("report", window=-1)
    close_last_window()


def extract_and_export() -> Steps:
    edited = module("scene.scans").active_basis(scan())
    yield from dialog("set_real_size")
    yield from album.take("real-size")
    yield from press("ESC")
    yield from dialog("extract_object")
    yield from album.take("extract")
    before = set(bpy.data.objects)
    yield from press("RET")
    yield from wait("the extracted object", lambda: set(bpy.data.objects) - before, 30)
    extracted = bpy.context.view_layer.objects.active
    assert extracted not in before and list(extracted.data.materials) == [edited]
    yield from album.take("extracted")

    click("export_asset", filepath=str(SCRATCH / "asset.glb"))
    viewport().spaces.active.region_3d.view_location.x += extracted.dimensions.x
    yield from album.take("exported")
    before = set(bpy.data.objects)
    bpy.ops.import_scene.gltf(filepath=str(SCRATCH / "asset.glb"))
    (returned,) = set(bpy.data.objects) - before
    assert len(returned.data.loop_triangles) == len(extracted.data.loop_triangles) > 100
    assert np.allclose(usual_color(returned), NEW_COLOR[:3], rtol=0.25, atol=0.02), usual_color(returned)
    bpy.data.objects.remove(returned)


def relight() -> Steps:
    yield from alone("FLASHSCAN_PT_relight")
    for mode in ("POINT", "ENVIRONMENT", "FLASH", "SCENE"):
        click("relight", mode=mode)
        yield from settle()
        yield from album.take(f"light-{mode.lower()}")
    look_from_above()
    yield from alone()


def limit() -> Steps:
    viewport().spaces.active.shading.type = "SOLID"
    click("add_subject_box")
    box = bpy.context.object
    box.scale.x /= 2
    box.location.x += box.scale.x
    viewport().spaces.active.region_3d.view_location = box.location
    yield from album.take("box")
    middle = box.location.x - box.scale.x
    click("reconstruct")
    yield from wait("the preview", lambda: session().previewed)
    inside = session().previewed.preview.positions[:, 0] > middle - 0.1 * box.scale.x
    assert inside.mean() > 0.9, f"Only {inside.mean():.0%} of the surfels are in the box"
    box.scale.z /= 2
    bpy.ops.ed.undo_push(message="Resize")
    yield from album.take("boxed-preview")


def disturb() -> Steps:
    """Undo, open another file, disable the add-on and finally quit, each in the middle of a fit."""
    job = session().job
    bpy.ops.ed.undo()
    yield from album.take("undone")
    with bpy.context.temp_override(area=None, region=None):
        bpy.ops.wm.read_homefile(use_empty=True)
    yield
    yield from open_sidebar()
    yield from album.take("other-file")
    assert job.process.poll() is None and module("scene.preview.overlay").overlay.preview is None
    click("toggle_preview")
    yield
    bpy.ops.preferences.addon_disable(module=ADDON)
    assert job.process.poll() is not None and job.run.has_checkpoint()
    yield
    bpy.ops.preferences.addon_enable(module=ADDON)
    use_engine()
    yield from open_sidebar()
    yield from album.take("resumable")
    click("resume")
    yield from wait("the preview", lambda: session().previewed)
    yield


def look_from_above() -> None:
    view = viewport().spaces.active.region_3d
    view.view_perspective, view.view_rotation = "PERSP", Euler((1.15, 0.0, 0.6)).to_quaternion()


def settle() -> Steps:
    yield
    yield
    yield from wait("the shaders", lambda: not bpy.app.is_job_running("SHADER_COMPILATION"))


def close_last_window() -> None:
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[-1]):
        bpy.ops.wm.window_close()


def session() -> Any:
    return module("backend.session").session


def scan() -> bpy.types.Collection:
    return module("scene.scans").polled_scan(bpy.context)


def color(material: bpy.types.Material) -> bpy.types.NodeSocket:
    return module("scene.materials.principled").editable_sockets(material)["Base Color"]


def reddest() -> bpy.types.Material:
    return max(module("scene.scans").materials(scan()), key=lambda m: np.dot(color(m).default_value, (1, -1, -1, 0)))


def changed(before: np.ndarray, after: np.ndarray) -> float:
    """The share of the viewport."""
    return float((abs(before - after).max(2) > 0.1).mean())


def use_engine() -> None:
    preferences = bpy.context.preferences.addons[ADDON].preferences
    preferences.python, preferences.results = PLAN["engine"], str(SCRATCH / "results")


def usual_color(obj: bpy.types.Object) -> np.ndarray:
    """Linear RGB of a mesh that the glTF importer made: its colour factor times the median of its texture."""
    (material,) = obj.data.materials
    factor = np.array(color(material).default_value[:3] if color(material) else (1.0, 1.0, 1.0))
    for image in (node.image for node in material.node_tree.nodes if node.label == "BASE COLOR"):
        uv = np.array([corner.uv[:] for corner in obj.data.uv_layers[0].data]) % 1
        columns, rows = (uv * image.size[:]).astype(int).T
        factor *= np.median(pixels_of(image)[rows, columns, :3], 0) ** 2.2
    return factor


bpy.context.preferences.view.show_splash = bpy.context.preferences.view.use_save_prompt = False
bpy.ops.extensions.package_install_files(filepath=str(SCRATCH / "addon.zip"), repo="user_default")
play(tour())

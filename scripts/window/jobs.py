"""The parts of the tour that run the engine."""

from __future__ import annotations

import os

import bpy
import numpy as np
from driver import ADDON, Steps, alone, click, dialog, module, open_sidebar, press, viewport, wait
from stage import (
    NEW_COLOR,
    PLAN,
    SCRATCH,
    album,
    changed,
    close_last_window,
    color,
    look_from_above,
    meshes,
    scan,
    session,
    settle,
    use_engine,
)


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
    assert session().job.progress.found == "48 photos, all placed", session().job.progress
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
    yield from settle()
    yield from album.take("resumed")
    bpy.data.batch_remove([early, *early.children, *early.all_objects])


def rebuild() -> Steps:
    earlier = scan()
    yield from dialog("rebuild", faces=8000)
    yield from album.take("rebuild")
    yield from press("RET")
    yield from wait("the engine", lambda: session().job, 30)
    yield from wait("the new meshes", lambda: not session().busy)
    assert scan() != earlier and 7000 < sum(len(obj.data.polygons) for obj in meshes()) <= 8000
    yield from settle()
    yield from album.take("rebuilt")
    click("dismiss")


def limit() -> Steps:
    viewport().spaces.active.shading.type = "SOLID"
    module("scene.blender.viewports").select_only(bpy.context, meshes())
    click("add_subject_box")
    box = bpy.context.object
    box.scale.x /= 2
    box.location.x += box.scale.x
    viewport().spaces.active.region_3d.view_location = box.matrix_world.translation
    yield from album.take("box")
    shape = module("scene.preview.box").shape(box)
    middle = shape.center[0] - shape.size[0] / 2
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
    yield from wait("the fit", lambda: job.progress.stage == "Fitting")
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

import json
import subprocess
import sys
from pathlib import Path

import bpy
import pytest


def test_choosing_a_photo_checks_its_folder(addon, capture):
    (capture / "a.JPG").touch()
    bpy.context.scene.flashscan.capture = str(capture / "a.JPG")
    addon.wait()
    check = addon.session.check
    assert check.capture == capture
    assert (check.findings.summary, check.findings.warnings) == ("7 photos, 5 placed", ["a.jpg is blurry."])
    assert check.findings.notes == ["Not used: a.dng."]


def test_a_job_reports_progress_and_ends_in_the_scene(addon, engine, capture):
    chosen = bpy.context.scene.flashscan
    chosen.preset, chosen.steps, chosen.keep_ground = "draft", 50, True
    chosen.use_box, chosen.box = True, (0, 0, 0, 1, 1, 2)
    job = engine.start()
    assert (job.progress.fraction, job.progress.seconds_left) == (0.4, 90)
    assert bpy.app.timers.is_registered(addon("operators.watch").tick)
    assert not bpy.ops.flashscan.reconstruct.poll()
    engine.finish()
    expected = addon("engine.formats.settings").Settings("draft", steps=50, keep_ground=True, box=(0, 0, 0, 1, 1, 2))
    assert json.loads((job.run.folder / "options.json").read_text()) == expected.arguments()
    assert "Left" in bpy.data.collections[capture.name].objects
    assert addon.session.finished is None and not bpy.ops.flashscan.resume.poll()

    bpy.ops.flashscan.reconstruct()
    addon.wait()
    assert sorted(path.name for path in job.run.folder.parent.glob("vase*")) == [f"{capture.name}-{n}" for n in (1, 2)]


def test_a_cancelled_job_resumes_with_its_own_settings_after_a_restart(addon, engine):
    bpy.context.scene.flashscan.seed = 3
    job = engine.start()
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert job.state == "cancelled" and job.process.poll() is not None and not bpy.data.collections

    python = addon.preferences.python
    bpy.ops.preferences.addon_disable(module=addon.name)
    bpy.ops.preferences.addon_enable(module=addon.name)
    addon.preferences.python, bpy.context.scene.flashscan.seed = python, 4
    bpy.ops.flashscan.resume()
    engine.finish()
    assert json.loads((job.run.folder / "options.json").read_text()) == ["--seed", "3", "--resume"]
    assert engine.capture.name in bpy.data.collections


def test_stop_and_keep_needs_a_running_fit(addon, engine, capture):
    job = engine.start()
    assert not bpy.ops.flashscan.stop_and_keep.poll()
    bpy.ops.flashscan.cancel()
    addon.wait()
    engine.glimpse(job.run.folder)  # as a killed engine leaves it
    bpy.ops.flashscan.resume()
    job = addon.session.job
    addon.wait(lambda: job.fitting)
    assert not bpy.ops.flashscan.stop_and_keep.poll()
    engine.glimpse(job.run.folder)
    addon.wait(bpy.ops.flashscan.stop_and_keep.poll)
    (capture / "mesh").touch()
    addon.wait(lambda: not bpy.ops.flashscan.stop_and_keep.poll())
    assert job.state == "running"


def test_resuming_after_stop_and_keep_spares_the_early_scan(addon, engine):
    scans = addon("scene.scans")
    engine.start(preview=True)
    bpy.ops.flashscan.stop_and_keep()
    addon.wait()
    early = bpy.data.collections[f"{engine.capture.name} Early"]
    roughness = addon("scene.materials.principled").editable_sockets(scans.materials(early)[0])["Roughness"]
    roughness.default_value = 0.125

    bpy.ops.flashscan.resume()
    addon.wait(lambda: addon.session.job.fitting)
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert addon.session.finished is None  # The folder's result is the one in the scene.
    bpy.ops.flashscan.resume()
    engine.finish()
    late = bpy.data.collections[engine.capture.name]
    assert roughness.default_value == 0.125 and not set(scans.materials(early)) & set(scans.materials(late))
    assert scans.root(late).location.x > scans.root(early).location.x + 2 and scans.root(early).visible_get()
    assert not bpy.ops.flashscan.resume.poll()


def test_where_there_are_no_signals_a_fit_is_asked_to_stop(addon, engine, monkeypatch):
    monkeypatch.setattr(addon("backend.reconstruction"), "_HAS_SIGTERM", False)
    job = engine.start(preview=True)
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert (job.state, job.progress.message) == ("cancelled", "Asked politely")


def test_an_engine_that_ignores_cancel_is_killed(addon, engine, capture, monkeypatch):
    monkeypatch.setattr(addon("backend.job"), "GRACE_SECONDS", 0.1)
    (capture / "stubborn").touch()
    job = engine.start()
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert (job.state, job.process.returncode) == ("cancelled", -9)
    addon.session.close()
    assert not Path((job.run.folder / "temporary.txt").read_text()).exists()


@pytest.mark.parametrize(("trouble", "message"), [("bad", "a.jpg: is broken. Remove it."), ("crash", "signal 9")])
def test_a_failure_is_explained_and_leaves_no_empty_folder(addon, capture, tmp_path, trouble, message):
    (capture / trouble).touch()
    bpy.ops.flashscan.reconstruct()
    addon.wait()
    notice = addon.session.notice
    assert notice.is_error and message in notice.text and notice.log.is_file()
    assert not list((tmp_path / "results").iterdir())


def test_surfels_are_offered_when_meshing_fails(addon, engine, capture):
    (capture / "no surface").touch()
    engine.start()
    engine.finish()
    assert addon.session.notice.text == "There are no meshes." and not bpy.data.objects
    assert addon.load(addon.session.finished).flashscan.show == "SURFELS"


def test_a_missing_python_is_explained(addon, capture, tmp_path):
    addon.preferences.python = str(tmp_path / "nowhere")
    bpy.ops.flashscan.reconstruct()
    addon.wait()
    assert "nowhere: cannot be started" in addon.session.notice.text


def test_results_never_go_into_the_capture(addon, capture):
    addon.preferences.results = str(capture / "out")
    with pytest.raises(RuntimeError, match="lies inside the capture"):
        bpy.ops.flashscan.reconstruct()
    assert not list(capture.iterdir())


def test_the_job_survives_undo(addon, engine):
    bpy.ops.ed.undo_push(message="Before")
    bpy.ops.mesh.primitive_monkey_add()
    bpy.ops.ed.undo_push(message="Monkey")
    engine.start()
    bpy.ops.ed.undo()
    engine.finish()
    assert "Left" in bpy.data.objects and "Suzanne" not in bpy.data.objects


def test_another_file_is_offered_the_result_but_not_given_it(addon, engine):
    job = engine.start(preview=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    assert addon("scene.preview.overlay").overlay.preview is None
    assert bpy.app.timers.is_registered(addon("operators.watch").tick)
    engine.finish()
    assert not bpy.data.objects and addon.session.finished == job.run.folder
    addon.load(addon.session.finished)
    assert addon.session.finished is None


def test_the_import_waits_for_object_mode(addon, capture):
    bpy.ops.mesh.primitive_monkey_add()
    bpy.ops.object.mode_set(mode="EDIT")
    (capture / "finish").touch()
    bpy.ops.flashscan.reconstruct()
    addon.wait(lambda: addon.session.job is None)
    assert bpy.context.mode == "EDIT_MESH" and not bpy.data.collections
    bpy.ops.object.mode_set(mode="OBJECT")
    addon.wait()
    assert "Left" in bpy.data.objects


def test_disabling_the_addon_ends_the_engine(addon, engine):
    job, tick = engine.start(preview=True), addon("operators.watch").tick
    bpy.ops.preferences.addon_disable(module=addon.name)
    assert addon("scene.preview.overlay").overlay.preview is None
    assert job.process.returncode is not None and not bpy.app.timers.is_registered(tick)
    bpy.ops.preferences.addon_enable(module=addon.name)


@pytest.mark.skipif(sys.platform != "linux", reason="Looks at /proc")
def test_quitting_ends_the_engine(addon, capture, tmp_path):
    script = f"""
import sys, bpy
bpy.ops.preferences.addon_enable(module={addon.name!r})
preferences = bpy.context.preferences.addons[{addon.name!r}].preferences
preferences.python, preferences.results, bpy.context.scene.flashscan.capture = sys.argv[1:4]
bpy.ops.flashscan.reconstruct()
assert "torch" not in sys.modules
with open(sys.argv[4], "w") as file:
    file.write(str(sys.modules[{addon.name!r} + ".backend.session"].session.job.process.pid))
"""
    arguments = [addon.preferences.python, addon.preferences.results, capture, tmp_path / "pid"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True, timeout=50)
    assert not Path("/proc", (tmp_path / "pid").read_text()).exists()

"""The job's life, against a stand-in for the engine's Python that the test steers through files."""

import json
import subprocess
import sys
from pathlib import Path

import bpy
import pytest

STAND_IN = """
import json, os, shutil, signal, sys, time
from pathlib import Path

command, capture, *options = sys.argv[2:]
capture = Path(capture)
if command == "check":
    print("A library's chatter")
    sys.exit(print(json.dumps({"photos": 7, "posed": 5, "masked": 0, "warnings": ["a.jpg is blurry."]}, indent=1)))
out, progress = Path(options[1]), Path(options[3])

def report(state, message=""):
    fields = {"state": state, "stage": "Fitting", "fraction": 0.4, "seconds_left": 90, "message": message}
    progress.write_text(json.dumps(fields))

if (capture / "bad").exists():
    report("failed", "a.jpg: is broken. Remove it.")
    sys.exit(2)
if (capture / "crash").exists():
    os.kill(os.getpid(), signal.SIGKILL)
if (capture / "stubborn").exists():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
(out / "options.json").write_text(json.dumps(options[4:]))
(out / "checkpoint.npz").touch()
report("running")
for _ in range(3000):
    if (capture / "finish").exists():
        shutil.copytree(capture.parent / "tiles", out, dirs_exist_ok=True)
        if (capture / "no surface").exists():
            (out / "model.glb").unlink()
            sys.exit(report("failed", "There are no meshes.") or 2)
        (out / "checkpoint.npz").unlink()
        sys.exit(report("done"))
    time.sleep(0.02)
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="The stand-in is a script with a #! line")


@pytest.fixture
def capture(addon, write_result, tmp_path):
    write_result()
    python = tmp_path / "python"
    python.write_text(f"#!{sys.executable}\n{STAND_IN}")
    python.chmod(0o755)
    addon.preferences.python = str(python)
    capture = tmp_path / "vase (é); $x"
    capture.mkdir()
    bpy.context.scene.flashscan.capture = str(capture)
    return capture


def start(addon):
    bpy.ops.flashscan.reconstruct()
    job = addon.session.job
    addon.wait(lambda: job.progress.stage == "Fitting")
    return job


def finish(addon, capture):
    (capture / "finish").touch()
    addon.wait()


def test_choosing_a_photo_checks_its_folder(addon, capture):
    (capture / "a.JPG").touch()
    bpy.context.scene.flashscan.capture = str(capture / "a.JPG")
    addon.wait()
    check = addon.session.check
    assert check.capture == capture
    assert (check.findings.summary, check.findings.warnings) == ("7 photos, 5 posed, 0 masked", ["a.jpg is blurry."])


def test_a_job_reports_progress_and_ends_in_the_scene(addon, capture):
    chosen = bpy.context.scene.flashscan
    chosen.preset, chosen.steps, chosen.keep_ground = "draft", 50, True
    chosen.use_box, chosen.box = True, (0, 0, 0, 1, 1, 2)
    job = start(addon)
    assert (job.progress.fraction, job.progress.seconds_left) == (0.4, 90)
    assert bpy.app.timers.is_registered(addon("operators.watch").tick)
    assert not bpy.ops.flashscan.reconstruct.poll()
    finish(addon, capture)
    expected = addon("engine.settings").Settings("draft", steps=50, keep_ground=True, box=(0, 0, 0, 1, 1, 2))
    assert json.loads((job.run.folder / "options.json").read_text()) == expected.arguments()
    assert "Left" in bpy.data.collections[f"{capture.name}-1"].objects
    assert addon.session.finished is None and not bpy.ops.flashscan.resume.poll()

    bpy.ops.flashscan.reconstruct()
    addon.wait()
    assert sorted(path.name for path in job.run.folder.parent.iterdir()) == [f"{capture.name}-{n}" for n in (1, 2)]


def test_a_cancelled_job_resumes_with_its_own_settings_after_a_restart(addon, capture):
    bpy.context.scene.flashscan.seed = 3
    job = start(addon)
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert job.state == "cancelled" and job.process.poll() is not None and not bpy.data.collections

    python = addon.preferences.python
    bpy.ops.preferences.addon_disable(module=addon.name)
    bpy.ops.preferences.addon_enable(module=addon.name)
    addon.preferences.python, bpy.context.scene.flashscan.seed = python, 4
    bpy.ops.flashscan.resume()
    finish(addon, capture)
    assert json.loads((job.run.folder / "options.json").read_text()) == ["--seed", "3", "--resume"]
    assert job.run.folder.name in bpy.data.collections


def test_an_engine_that_ignores_cancel_is_killed(addon, capture, monkeypatch):
    monkeypatch.setattr(addon("backend.job"), "GRACE_SECONDS", 0.1)
    (capture / "stubborn").touch()
    job = start(addon)
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert (job.state, job.process.returncode) == ("cancelled", -9)


@pytest.mark.parametrize(("trouble", "message"), [("bad", "a.jpg: is broken. Remove it."), ("crash", "signal 9")])
def test_a_failure_is_explained_and_leaves_no_empty_folder(addon, capture, tmp_path, trouble, message):
    (capture / trouble).touch()
    bpy.ops.flashscan.reconstruct()
    addon.wait()
    notice = addon.session.notice
    assert notice.is_error and message in notice.text and notice.log.is_file()
    assert not list((tmp_path / "results").iterdir())


def test_surfels_are_offered_when_meshing_fails(addon, capture):
    (capture / "no surface").touch()
    start(addon)
    finish(addon, capture)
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


def test_the_job_survives_undo(addon, capture):
    bpy.ops.ed.undo_push(message="Before")
    bpy.ops.mesh.primitive_monkey_add()
    bpy.ops.ed.undo_push(message="Monkey")
    start(addon)
    bpy.ops.ed.undo()
    finish(addon, capture)
    assert "Left" in bpy.data.objects and "Suzanne" not in bpy.data.objects


def test_another_file_is_offered_the_result_but_not_given_it(addon, capture):
    job = start(addon)
    bpy.ops.wm.read_homefile(use_empty=True)
    assert bpy.app.timers.is_registered(addon("operators.watch").tick)
    finish(addon, capture)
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


def test_disabling_the_addon_ends_the_engine(addon, capture):
    job, tick = start(addon), addon("operators.watch").tick
    bpy.ops.preferences.addon_disable(module=addon.name)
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

"""A stand-in for the engine's Python, which the tests steer through files."""

import sys

import numpy as np
import pytest

STAND_IN = """
import json, os, shutil, signal, sys, tempfile, time
from pathlib import Path

command, capture, *options = sys.argv[2:]
capture = Path(capture)
if command == "check":
    print("A library's chatter")
    told = {"warnings": ["a.jpg is blurry."], "notes": ["Not used: a.dng."]}
    sys.exit(print(json.dumps({"photos": 7, "posed": 5, "masked": 0} | told, indent=1)))
out, progress = Path(options[1]), Path(options[3])

def report(state, message="", stage="Fitting"):
    fields = {"state": state, "stage": stage, "fraction": 0.4, "seconds_left": 90, "message": message}
    progress.write_text(json.dumps(fields))

if (capture / "bad").exists():
    report("failed", "a.jpg: is broken. Remove it.")
    sys.exit(2)
if (capture / "crash").exists():
    os.kill(os.getpid(), signal.SIGKILL)
if (capture / "stubborn").exists():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
(out / "options.json").write_text(json.dumps(options[4:-1]))
if "--review" in options:
    (out / "job.json").write_text(json.dumps({"capture": str(capture.resolve())}))
    sys.exit(time.sleep(60))
(out / "checkpoint.npz").touch()
(out / "temporary.txt").write_text(tempfile.mkdtemp())
report("running")
for _ in range(3000):
    request = (out / ".request").read_text() if (out / ".request").exists() else ""
    if request:
        (out / ".request").unlink()
    if request == "stop":
        sys.exit(report("cancelled", "Asked politely") or 1)
    if request == "finish":
        shutil.copytree(capture.parent / "tiles", out, dirs_exist_ok=True, copy_function=shutil.copy)
        (out / "report.json").write_text(json.dumps({"stopped_at": 0.4}))
        sys.exit(report("done"))
    if (capture / "mesh").exists():
        report("running", stage="Making meshes")
    if (capture / "finish").exists():
        shutil.copytree(capture.parent / "tiles", out, dirs_exist_ok=True, copy_function=shutil.copy)
        if (capture / "no surface").exists():
            (out / "model.glb").unlink()
            sys.exit(report("failed", "There are no meshes.") or 2)
        (out / "checkpoint.npz").unlink()
        sys.exit(report("done"))
    time.sleep(0.02)
"""


class Engine:
    def __init__(self, addon, capture):
        self.addon, self.capture = addon, capture

    def start(self, preview=False):
        self.addon.bpy.ops.flashscan.reconstruct()
        job = self.addon.session.job
        self.addon.wait(lambda: job.fitting)
        if preview:
            self.glimpse(job.run.folder)
            self.addon.wait(lambda: job.preview is not None)
        return job

    def finish(self):
        (self.capture / "finish").touch()
        self.addon.wait()

    def glimpse(self, folder, *names, sparse=False):
        """Write a preview: surfels at the corners of a cube of side 2 around (10, 0, 0), or of side 6 if `sparse`."""
        corners = (np.indices((2, 2, 2)).reshape(3, 8).T * 2.0 - 1) * (3 if sparse else 1) + (10, 0, 0)
        bases = [self.addon("engine.formats.result").Basis(name, (0.8, 0.1, 0.1), 0.5, 0.0) for name in names]
        previews = self.addon("engine.formats.preview")
        shape = corners, np.tile([1, 0, 0, 0], (8, 1)), np.full((8, 2), 0.1)
        previews.write_preview(folder, previews.Preview(*shape, np.ones((8, 3)), bases, sparse))


@pytest.fixture
def capture(addon, write_result, tmp_path):
    if sys.platform == "win32":
        pytest.skip("The stand-in is a script with a #! line")
    capture = tmp_path / "vase (é); $x"
    capture.mkdir()
    write_result(capture=str(capture.resolve()))
    python = tmp_path / "python"
    python.write_text(f"#!{sys.executable}\n{STAND_IN}")
    python.chmod(0o755)
    addon.preferences.python = str(python)
    addon.bpy.context.scene.flashscan.capture = str(capture)
    return capture


@pytest.fixture
def engine(addon, capture):
    return Engine(addon, capture)

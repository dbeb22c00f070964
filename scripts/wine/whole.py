"""Inside Windows: from the extension's zip to an imported scan, in Blender's module. `python whole.py ZIP PROFILE`"""

import importlib
import json
import os
import shutil
import subprocess
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from checking import held_open, passed, wait, without_cpp_runtime

ZIP = Path(sys.argv[1])  # in an otherwise empty folder
os.environ["BLENDER_USER_RESOURCES"] = sys.argv[2]

import bpy  # noqa: E402

ADDON = "bl_ext.user_default.flashscan"
SETTINGS = {"preset": "draft", "steps": 120, "faces": 1000, "texture_size": 256, "pictures": "photographs"}


def module(name: str) -> Any:
    return importlib.import_module(f"{ADDON}.{name}")


def click(operator: Callable[[], object], until: Callable[[Any], object] = lambda job: False) -> Any:
    """Returns the job that the button starts, once that has ended or `until` holds."""
    operator()
    job = module("backend.session").session.job
    wait(lambda: module("operators.watch").tick() is None or until(job), 3600)
    return job


def expect(job: Any, state: str) -> None:
    assert job.state == state, "\n".join([f"{job.state}, not {state}", *job.output()])


def engine(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    command = module("backend.environment").engine_command(module("operators.base").engine_python(), *arguments)
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def compiled() -> set[str]:
    return {path.name for path in module("operators.base").engine_python().parents[1].glob("jit/*/*.nbc")}


def install() -> bool:
    """Whether the engine is new too."""
    bpy.ops.extensions.package_install_files(filepath=str(ZIP), repo="user_default", enable_on_install=True)
    bpy.context.preferences.addons[ADDON].preferences.results = str(ZIP.with_name("résultats"))
    bpy.context.preferences.system.use_online_access = True
    if anew := not bpy.ops.flashscan.try_sample.poll():
        job = click(bpy.ops.flashscan.install_engine)
        expect(job, "done")
        assert job.progress.state == "done", "\n".join(job.output())
        passed(job.conclude())

    with without_cpp_runtime():
        answers = engine("doctor"), engine("sample", "-o", ZIP.with_name("refused"))
    for answer in answers:
        said = answer.stdout + answer.stderr
        assert answer.returncode and module("engine.formats.cpp_runtime").RUNTIME_DOWNLOAD in said, said
        assert "Traceback" not in said, said
    passed("Without Microsoft's C++ runtime, the command line names its download")
    return anew


def reconstruct() -> Any:
    chosen = bpy.context.scene.flashscan
    chosen.capture = str(shutil.copytree(module("backend.environment").SAMPLE_FOLDER, ZIP.with_name("théière n° 1")))
    for name, value in SETTINGS.items():
        setattr(chosen, name, value)

    job = click(bpy.ops.flashscan.reconstruct, until=lambda job: job.fitting and job.preview)
    click(bpy.ops.flashscan.cancel)
    expect(job, "cancelled")
    assert job.run.has_checkpoint()
    passed("Cancel keeps a checkpoint")

    job = click(bpy.ops.flashscan.resume, until=lambda job: job.fitting)
    click(job.process.kill)
    expect(job, "failed")
    passed("The resumed job is killed")

    job = click(bpy.ops.flashscan.resume)
    expect(job, "done")
    report = json.loads((job.run.folder / "report.json").read_bytes())
    assert "Measuring depth" not in report["stage_seconds"] and "stopped_at" not in report, report
    passed(f"It resumes, and ends with {report['bases']} materials in {job.run.folder}")
    return job.run


def check_scan(run: Any) -> None:
    scans = module("scene.scans")
    scan = scans.active_scan(bpy.context)
    faces = sum(len(obj.data.polygons) for obj in scans.meshes(scan))
    bases = module("engine.formats.result").read_result(run.folder).bases
    assert [material.name for material in scans.materials(scan)] == [basis.name for basis in bases]
    textures = [image for image in bpy.data.images if image.packed_file and min(image.size)]
    assert 0.5 < faces / SETTINGS["faces"] < 1.5 and textures and len(scans.cameras(scan)) == 48
    passed(f"Blender has imported {faces} faces and {len(textures)} textures")


def replace_open_result(run: Any) -> None:
    model = run.folder / "model.glb"
    old = model.read_bytes()
    with held_open(model):
        options = [*run.settings.arguments(), "--redo", "mesh", "--faces", "500"]
        answer = engine("reconstruct", run.capture, "-o", run.folder, *options)
    assert answer.returncode == 2 and "is open in another program" in answer.stderr, answer.stderr
    assert model.read_bytes() == old != (run.folder / "new-result-1" / "model.glb").read_bytes()
    passed("While model.glb is open, a new result goes beside the old one")


if __name__ == "__main__":
    try:
        anew = install()
        kernels = compiled()
        run = reconstruct()
        assert kernels and not (anew and compiled() - kernels), compiled() - kernels
        passed(f"{len(kernels)} kernels were compiled beforehand, and by the job: {sorted(compiled() - kernels)}")
        check_scan(run)
        replace_open_result(run)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # Blender's module may hang at exit.

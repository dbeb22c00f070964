"""How 0.1.0.tar.xz and 0.1.0.txt were made. They stand for files in users' hands, so they are never made again.

    PYTHONPATH=RELEASE python tests/released/make.py PHOTOS /scans/tiny

RELEASE holds a clone of commit 2e16078 called flashscan. PHOTOS are 20 JPEGs of 400 × 400 from benchmarks/scenes,
without poses or masks. The last folder's path ends up in the files. Only sizes are changed, to keep the archive small.
"""

import importlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import flashscan
import surface
from flashscan.engine import api, cli, settings
from flashscan.engine.commands import sheet, tracker
from flashscan.engine.fit import checkpoint
from PIL import Image

HERE = Path(__file__).resolve().parent
ADDON = "bl_ext.user_default.flashscan"
SETTINGS = {"preset": "draft", "steps": 300, "faces": 1000}
STOP_AT = 240  # steps


def write_result_and_job(photos):
    Path("capture").mkdir()
    for photo in photos.glob("*.jpg"):
        Image.open(photo).save(Path("capture", photo.name), quality=80, optimize=True)
    settings.PRESETS["draft"] = replace(settings.PRESETS["draft"], surfels=1500, texture_size=128)
    sheet.TILE, sheet.HALF_TILE = 64, 26
    api.reconstruct("capture", "result", api.Settings(**SETTINGS))

    tracker.SECONDS_BETWEEN_MESSAGES = checkpoint.COPY_SECONDS = 0  # so that the stop falls on a known step
    steps = []

    def interrupt(progress):
        if (progress.state, progress.stage) == ("running", "Fitting"):
            steps.append(progress)
            if len(steps) > STOP_AT:
                raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        api.reconstruct("capture", "job", api.Settings(**SETTINGS), progress=interrupt)


def write_render():
    cameras = json.loads(Path("result", "cameras.json").read_text())
    Path("first.json").write_text(json.dumps(cameras | {"frames": cameras["frames"][:1]}))
    assert cli.main(["render", "result", "--cameras", "first.json", "-o", "render"]) == 0


def write_blend_file(profile):
    """Also the add-on's note of its last run. Returns the add-on's surface."""
    os.environ |= {"BLENDER_USER_RESOURCES": str(profile), "HOME": str(Path.cwd())}  # A .blend file names the home.
    import bpy

    extension, here = profile / "flashscan.zip", Path.cwd()
    builder = Path(flashscan.__file__).parent / "scripts" / "build_extension.py"
    subprocess.run([sys.executable, builder, "-o", extension], check=True)
    bpy.ops.extensions.package_install_files(filepath=str(extension), repo="user_default", enable_on_install=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    runs = importlib.import_module(f"{ADDON}.backend.reconstruction")
    runs.remember(runs.Run(here / "capture", here / "job", runs.Settings(**SETTINGS)), here)

    bpy.context.scene.flashscan.preset, bpy.context.scene.flashscan.holdout = "high", 8
    bpy.ops.flashscan.import_result(directory=str(here / "result"))
    about = bpy.data.collections["result"].flashscan
    about.active_index = 1
    bpy.ops.flashscan.merge_basis(into=about.bases[0].material.name)
    painted = about.bases[2].material
    painted.name = "Painted"
    sockets = importlib.import_module(f"{ADDON}.scene.materials").editable_sockets(painted)
    sockets["Base Color"].default_value, sockets["Roughness"].default_value = (0.5, 0.0, 0.75, 1.0), 0.125
    bpy.ops.flashscan.relight(mode="FLASH")
    bpy.ops.wm.save_as_mainfile(filepath=str(here / "edited.blend"), compress=False)
    return list(surface.blender_lines(bpy, ADDON))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    photos, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    folder.mkdir(parents=True)
    os.chdir(folder)
    write_result_and_job(photos)
    write_render()
    profile = Path(tempfile.mkdtemp())
    lines = [*surface.api_lines(), *surface.command_lines(), *write_blend_file(profile)]
    (HERE / "0.1.0.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    with tarfile.open(HERE / "0.1.0.tar.xz", "w:xz", preset=9) as archive:
        for name in ("capture", "result", "job", "last-run.json", "first.json", "render", "edited.blend"):
            archive.add(name, filter=anonymous)
    shutil.rmtree(profile)
    os._exit(0)  # Blender 4.5's module may hang at exit.

"""What an artist does, step by step, with a check of each outcome. Runs inside Blender; see __main__.py."""

import shutil
import sys
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
import artist
import jobs
import review
from driver import Steps, module, play
from stage import PLAN, SCRATCH


def tour() -> Steps:
    before = (jobs.install, jobs.fail, jobs.watch, jobs.stop_and_resume)
    work = (artist.inspect, artist.recolor, artist.extract, artist.make_asset, artist.export, artist.relight)
    after = (jobs.rebuild, jobs.limit, jobs.disturb)
    bpy.context.scene.eevee.taa_samples = 4
    parts = (artist.drop_result, *work) if PLAN["result"] else (*before, *work, *after)
    if PLAN["photos"]:
        reviewing = (review.choose_photos, review.look, review.correct, review.limit, review.reconstruct)
        parts = (*reviewing, review.choose_mesh, artist.recolor, artist.make_asset, artist.export)
    for part in parts:
        yield from part()
    (SCRATCH / "finished").touch()


def borrow_kernels() -> None:
    """Those that the clone has compiled: numba accepts a cache if its source has the same date."""
    clone = Path(__file__).parents[2]
    for source in (clone / "engine").rglob("*.py"):
        copy = module("backend.environment").ADDON_FOLDER / source.relative_to(clone)
        shutil.copystat(source, copy)
        (copy.parent / "__pycache__").mkdir(exist_ok=True)
        for kernel in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            shutil.copy(kernel, copy.parent / "__pycache__")


bpy.context.preferences.view.show_splash = bpy.context.preferences.view.use_save_prompt = False
bpy.ops.extensions.package_install_files(filepath=str(SCRATCH / "addon.zip"), repo="user_default")
borrow_kernels()
play(tour())

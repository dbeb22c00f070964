"""What an artist does, step by step, with a check of each outcome. Runs inside Blender; see __main__.py."""

import sys
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
import artist
import jobs
from driver import Steps, play
from stage import PLAN, SCRATCH


def tour() -> Steps:
    before = (jobs.install, jobs.fail, jobs.watch, jobs.stop_and_resume)
    work = (artist.inspect, artist.recolor, artist.extract, artist.make_asset, artist.export, artist.relight)
    after = (jobs.rebuild, jobs.limit, jobs.disturb)
    bpy.context.scene.eevee.taa_samples = 4
    for part in (artist.drop_result, *work) if PLAN["result"] else (*before, *work, *after):
        yield from part()
    (SCRATCH / "finished").touch()


bpy.context.preferences.view.show_splash = bpy.context.preferences.view.use_save_prompt = False
bpy.ops.extensions.package_install_files(filepath=str(SCRATCH / "addon.zip"), repo="user_default")
play(tour())

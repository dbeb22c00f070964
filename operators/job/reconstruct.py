from dataclasses import replace
from pathlib import Path

from bpy.types import Context

from ...backend.environment import SAMPLE_FOLDER
from ...backend.reconstruction import Reconstruction, Run, new_run, remember
from ...backend.review import Reviewing, write_corrections
from ...backend.session import session
from ...engine.formats.corrections import kept_corrections
from ...engine.formats.errors import InputError
from ...scene.preferences import preferences, user_folder
from ...scene.preview import box
from .. import live_review, watch
from ..base import Verb, engine_python
from ..requirements import chosen_capture, engine, needs, no_job


class Reconstruct(Verb):
    bl_idname = "flashscan.reconstruct"
    bl_label = "Reconstruct"
    bl_description = "Make meshes and materials from the capture. You can keep working meanwhile"
    requires = (no_job, engine, chosen_capture)

    def run(self, context: Context) -> None:
        _start(context, context.scene.flashscan.capture_path())


class StartReview(Verb):
    bl_idname = "flashscan.review"
    bl_label = "Review"
    bl_description = "Stop before the fit, to see the cameras and each photo's mask, and correct them with a click"
    requires = (no_job, engine, chosen_capture)

    def run(self, context: Context) -> None:
        watch.start(Reviewing(engine_python(), _new_run(context, context.scene.flashscan.capture_path())))


class TrySample(Verb):
    bl_idname = "flashscan.try_sample"
    bl_label = "Try the Sample"
    bl_description = "Reconstruct the small capture that comes with Flash Scan"
    requires = (no_job, engine)

    def run(self, context: Context) -> None:
        _start(context, SAMPLE_FOLDER)
        if not context.scene.flashscan.capture:  # so that it can be tried again with a box or other settings
            context.scene.flashscan.capture = str(SAMPLE_FOLDER)


class Resume(Verb):
    bl_idname = "flashscan.resume"
    bl_label = "Resume"
    bl_description = (
        "Continue the stopped reconstruction with the settings that it started with. Its result is a new scan"
    )
    requires = (no_job, engine, needs(lambda _: session.resumable, "No reconstruction was interrupted"))

    def run(self, context: Context) -> None:
        assert session.resumable is not None
        session.close_review()  # Its engine may hold the same folder.
        watch.start(Reconstruction(engine_python(), session.resumable, "--resume"))


def _start(context: Context, capture: Path) -> None:
    run = _new_run(context, capture)
    remember(run, user_folder())
    watch.start(Reconstruction(engine_python(), run))


def _new_run(context: Context, capture: Path) -> Run:
    """With the last run's clicks, and this scene's box."""
    settings, limit = context.scene.flashscan.settings(), box.find(context.scene, capture)
    shape = limit and box.shape(limit)
    if limit and shape and min(shape.size) <= 0:
        raise InputError(limit.name, "is flat", "Scale it so that it holds the subject, or remove it.")
    session.close_review()  # Its engine holds the folder.
    live_review.refresh(context)
    run = new_run(capture, preferences().results_folder(), replace(settings, box=None) if limit else settings)
    write_corrections(run.folder, replace(kept_corrections(run.folder), box=shape))
    return run

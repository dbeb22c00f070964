from dataclasses import replace
from pathlib import Path

from bpy.types import Context

from ...backend.environment import SAMPLE_FOLDER
from ...backend.reconstruction import Reconstruction, new_run, remember
from ...backend.session import session
from ...engine.formats.errors import InputError
from ...scene.preferences import preferences, user_folder
from ...scene.preview import box
from .. import watch
from ..base import Verb, engine_python
from ..requirements import chosen_capture, engine, needs, no_job


class Reconstruct(Verb):
    bl_idname = "flashscan.reconstruct"
    bl_label = "Reconstruct"
    bl_description = "Make meshes and materials from the capture. You can keep working meanwhile"
    requires = (no_job, engine, chosen_capture)

    def run(self, context: Context) -> None:
        _start(context, context.scene.flashscan.capture_path())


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
        watch.start(Reconstruction(engine_python(), session.resumable, "--resume"))


def _start(context: Context, capture: Path) -> None:
    settings = context.scene.flashscan.settings()
    if limit := box.find(context.scene, capture):
        corners = box.corners(limit)
        if not all(low < high for low, high in zip(corners[:3], corners[3:], strict=True)):
            raise InputError(limit.name, "is flat", "Scale it so that it holds the subject, or remove it.")
        settings = replace(settings, box=corners)
    run = new_run(capture, preferences().results_folder(), settings)
    remember(run, user_folder())
    watch.start(Reconstruction(engine_python(), run))

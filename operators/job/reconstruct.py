from dataclasses import replace
from pathlib import Path

from bpy.types import Context

from ...backend.environment import SAMPLE_FOLDER
from ...backend.reconstruction import Reconstruction, new_run, remember
from ...engine.formats.errors import InputError
from ...scene.preferences import preferences, user_folder
from ...scene.preview import box
from .. import watch
from ..base import Verb, engine_obstacle, engine_python


class Reconstruct(Verb):
    bl_idname = "flashscan.reconstruct"
    bl_label = "Reconstruct"
    bl_description = "Make meshes and materials from the capture. You can keep working meanwhile"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return engine_obstacle() or (None if context.scene.flashscan.capture else "Choose a capture first")

    def run(self, context: Context) -> None:
        _start(context, context.scene.flashscan.capture_path())


class TrySample(Verb):
    bl_idname = "flashscan.try_sample"
    bl_label = "Try the Sample"
    bl_description = "Reconstruct the small capture that comes with Flash Scan"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return engine_obstacle()

    def run(self, context: Context) -> None:
        _start(context, SAMPLE_FOLDER)
        if not context.scene.flashscan.capture:  # so that it can be tried again with a box or other settings
            context.scene.flashscan.capture = str(SAMPLE_FOLDER)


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

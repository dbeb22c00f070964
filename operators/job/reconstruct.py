from pathlib import Path

from bpy.types import Context

from ...backend.environment import SAMPLE_FOLDER
from ...backend.reconstruction import Reconstruction, new_run, remember
from ...scene.preferences import preferences, user_folder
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


def _start(context: Context, capture: Path) -> None:
    run = new_run(capture, preferences().results_folder(), context.scene.flashscan.settings())
    remember(run, user_folder())
    watch.start(Reconstruction(engine_python(), run))

"""Installing, testing and removing the engine."""

import bpy
from bpy.types import Context, Event

from ..backend.environment import Environment, Installation, Removal
from ..backend.inspection import EngineTest
from ..backend.session import session
from ..scene.preferences import absolute_path, preferences, user_folder
from . import watch
from .base import Verb, engine_python
from .requirements import engine, needs, no_job


class InstallEngine(Verb):
    bl_idname = "flashscan.install_engine"
    bl_label = "Install Engine"
    bl_description = (
        "Download PyTorch, other packages and a pretrained segmenter, and compile the engine. Blender stays as it is"
    )
    requires = (needs(lambda _: bpy.app.online_access, "Allow online access in Preferences > System > Network"), no_job)

    def run(self, context: Context) -> None:
        session.start_check(None)  # It may be running in the environment that is about to be replaced.
        folder = absolute_path(preferences().segmenter) if preferences().segmenter else None
        watch.start(Installation(Environment(user_folder()), preferences().use_card, folder))


def _something_installed(context: Context) -> str | None:
    environment = Environment(user_folder())
    nothing = environment.condition() == "missing" and not environment.is_unfinished()
    return "No engine is installed" if nothing else None


class RemoveEngine(Verb):
    bl_idname = "flashscan.remove_engine"
    bl_label = "Remove Engine"
    bl_description = "Delete the installed engine and its downloads. Results, scans and your own Python stay"
    requires = (no_job, _something_installed)

    def invoke(self, context: Context, event: Event) -> set[str]:
        return context.window_manager.invoke_confirm(self, event, confirm_text="Remove")

    def run(self, context: Context) -> None:
        session.start_check(None)
        watch.start(Removal(Environment(user_folder())))


class Doctor(Verb):
    bl_idname = "flashscan.doctor"
    bl_label = "Test Engine"
    bl_description = "Say which device the engine will use, and why not the others"
    requires = (no_job, engine)

    def run(self, context: Context) -> None:
        watch.start(EngineTest(engine_python()))


CLASSES = (Doctor, InstallEngine, RemoveEngine)

import bpy
from bpy.types import Context

from ...backend.environment import Environment, Installation
from ...backend.session import session
from ...scene.preferences import preferences, user_folder
from .. import watch
from ..base import Verb


class InstallEngine(Verb):
    bl_idname = "flashscan.install_engine"
    bl_label = "Install Engine"
    bl_description = (
        "Download PyTorch and the engine's other packages into a private folder. Blender's own stay as they are"
    )

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        if not bpy.app.online_access:
            return "Allow online access in Preferences > System > Network"
        return "The engine is busy" if session.job is not None else None

    def run(self, context: Context) -> None:
        session.start_check(None)  # It may be running in the environment that is about to be replaced.
        watch.start(Installation(Environment(user_folder()), preferences().use_card))

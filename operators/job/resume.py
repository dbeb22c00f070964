from bpy.types import Context

from ...backend.reconstruction import Reconstruction
from ...backend.session import session
from .. import watch
from ..base import Verb, engine_obstacle, engine_python


class Resume(Verb):
    bl_idname = "flashscan.resume"
    bl_label = "Resume"
    bl_description = (
        "Continue the stopped reconstruction with the settings that it started with. Its result is a new scan"
    )

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return engine_obstacle() or (None if session.resumable else "No reconstruction was interrupted")

    def run(self, context: Context) -> None:
        assert session.resumable is not None
        watch.start(Reconstruction(engine_python(), session.resumable, resume=True))

from bpy.types import Context

from ...backend.session import session
from ..base import Verb


class Cancel(Verb):
    bl_idname = "flashscan.cancel"
    bl_label = "Cancel"
    bl_description = "Stop the engine without a result. A reconstruction can be resumed later"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        if session.job is None:
            return "The engine is not running"
        return "The engine is stopping" if session.job.stopping else None

    def run(self, context: Context) -> None:
        assert session.job is not None
        session.job.cancel()

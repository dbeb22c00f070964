from bpy.types import Context

from ...backend.reconstruction import Reconstruction
from ...backend.session import session
from ..base import Verb


class StopAndKeep(Verb):
    bl_idname = "flashscan.stop_and_keep"
    bl_label = "Stop and Keep"
    bl_description = "End the fit here, and make meshes and materials of what there is. Resume continues the fit later"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        job = session.job
        if not isinstance(job, Reconstruction):
            return "No reconstruction is running"
        if job.stopping or job.finishing:
            return "The engine is stopping"
        if job.preview is None:
            return "There is nothing to keep until the preview appears"
        return None if job.fitting else "The fit is over, and the meshes are being made"

    def run(self, context: Context) -> None:
        assert isinstance(session.job, Reconstruction)
        session.job.finish_early()

from bpy.types import Context

from ...backend.reconstruction import Reconstruction
from ...backend.session import session
from ..base import Verb


def _running_job(context: Context) -> str | None:
    if session.job is None:
        return "The engine is not running"
    return "The engine is stopping" if session.job.stopping else None


class Cancel(Verb):
    bl_idname = "flashscan.cancel"
    bl_label = "Cancel"
    bl_description = "Stop the engine without a result. A reconstruction can be resumed later"
    requires = (_running_job,)

    def run(self, context: Context) -> None:
        assert session.job is not None
        session.job.cancel()


def _running_fit(context: Context) -> str | None:
    job = session.job
    if not isinstance(job, Reconstruction):
        return "No reconstruction is running"
    if job.stopping or job.finishing:
        return "The engine is stopping"
    if job.preview is None:
        return "There is nothing to keep until the preview appears"
    return None if job.fitting else "The fit is over, and the meshes are being made"


class StopAndKeep(Verb):
    bl_idname = "flashscan.stop_and_keep"
    bl_label = "Stop and Keep"
    bl_description = "End the fit here, and make meshes and materials of what there is. Resume continues the fit later"
    requires = (_running_fit,)

    def run(self, context: Context) -> None:
        assert isinstance(session.job, Reconstruction)
        session.job.finish_early()

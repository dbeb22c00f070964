from bpy.types import Context

from ...backend.environment import find_python
from ...backend.inspection import CaptureCheck
from ...backend.session import session
from ...scene.preferences import preferences, user_folder
from .. import watch
from ..base import Verb


class CheckCapture(Verb):
    bl_idname = "flashscan.check_capture"
    bl_label = "Check Capture"
    bl_description = "Count the photos, poses and masks, and look for problems"
    bl_options = {"INTERNAL"}

    def run(self, context: Context) -> None:
        python = find_python(preferences().own_python(), user_folder())
        capture = context.scene.flashscan.capture_path()
        session.start_check(CaptureCheck(python, capture) if python and capture else None)
        watch.wake()

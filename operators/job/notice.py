import bpy
from bpy.types import Context

from ...backend.session import session
from ..base import Verb
from ..requirements import needs
from .windows import show_text


class Dismiss(Verb):
    bl_idname = "flashscan.dismiss"
    bl_label = "Dismiss"
    bl_description = "Close this message"
    bl_options = {"INTERNAL"}

    def run(self, context: Context) -> None:
        session.notice = None


class OpenLog(Verb):
    bl_idname = "flashscan.open_log"
    bl_label = "Open Log"
    bl_description = "Show everything that the engine printed, in a new window"
    requires = (needs(lambda _: session.notice and session.notice.log, "Nothing has failed"),)

    def run(self, context: Context) -> None:
        assert session.notice is not None and session.notice.log is not None
        text = bpy.data.texts.new("Flash Scan Log")
        text.from_string(session.notice.log.read_text(encoding="utf-8", errors="replace").replace("\0", ""))
        text.use_fake_user = False
        show_text(context, text)

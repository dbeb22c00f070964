import bpy
from bpy.types import Context

from ...backend.session import session
from ..base import Verb


class OpenLog(Verb):
    bl_idname = "flashscan.open_log"
    bl_label = "Open Log"
    bl_description = "Show everything that the engine printed, in a new window"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return None if session.notice and session.notice.log else "Nothing has failed"

    def run(self, context: Context) -> None:
        assert session.notice is not None and session.notice.log is not None
        # Blender's own editor, as a system may have no program for text files.
        text = bpy.data.texts.new("Flash Scan Log")
        text.from_string(session.notice.log.read_text(encoding="utf-8", errors="replace").replace("\0", ""))
        text.use_fake_user = False
        text.cursor_set(len(text.lines) - 1)
        bpy.ops.wm.window_new()
        area = context.window_manager.windows[-1].screen.areas[0]
        area.type = "TEXT_EDITOR"
        editor = area.spaces.active
        editor.text, editor.show_word_wrap, editor.show_syntax_highlight = text, True, False
        editor.top = max(0, len(text.lines) - 25)

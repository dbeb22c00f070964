from bpy.types import Context, Event

from ...backend.environment import Environment, Removal
from ...backend.session import session
from ...scene.preferences import user_folder
from .. import watch
from ..base import Verb


class RemoveEngine(Verb):
    bl_idname = "flashscan.remove_engine"
    bl_label = "Remove Engine"
    bl_description = "Delete the installed engine and its downloads. Results, scans and your own Python stay"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        if session.job is not None:
            return "The engine is busy"
        environment = Environment(user_folder())
        nothing = environment.condition() == "missing" and not environment.is_unfinished()
        return "No engine is installed" if nothing else None

    def invoke(self, context: Context, event: Event) -> set[str]:
        return context.window_manager.invoke_confirm(self, event, confirm_text="Remove")

    def run(self, context: Context) -> None:
        session.start_check(None)
        watch.start(Removal(Environment(user_folder())))

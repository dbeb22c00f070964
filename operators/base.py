"""What the operators share: reasons for being disabled, and showing bad input."""

from pathlib import Path

from bpy.types import Context, Operator

from ..backend.environment import Environment, find_python
from ..backend.session import Notice, session
from ..engine.formats.errors import InputError
from ..scene.preferences import preferences, user_folder


class Verb(Operator):
    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        """Why the button is disabled, if it is."""
        return None

    def run(self, context: Context) -> None:
        raise NotImplementedError

    @classmethod
    def poll(cls, context: Context) -> bool:
        reason = cls.obstacle(context)
        if reason:
            cls.poll_message_set(reason)
        return not reason

    def execute(self, context: Context) -> set[str]:
        try:
            self.run(context)
        except (InputError, OSError) as error:
            session.notice = Notice(str(error), is_error=True)
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}


def object_mode_obstacle(context: Context) -> str | None:
    return None if context.mode == "OBJECT" else "Switch to Object Mode first"


def preview_obstacle() -> str | None:
    return None if session.previewed else "There is no preview: it appears when a fit begins"


def engine_python() -> Path:
    """Only for operators whose `obstacle` asks `engine_obstacle`."""
    return preferences().own_python() or Environment(user_folder()).python


def engine_obstacle() -> str | None:
    if session.job is not None:
        return "The engine is busy"
    return None if find_python(preferences().own_python(), user_folder()) else "Install the engine first"

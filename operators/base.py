"""What the operators share: saying why they are disabled, and showing bad input."""

from collections.abc import Callable
from pathlib import Path

from bpy.types import Context, Event, Operator

from ..backend.environment import Environment
from ..backend.session import Notice, session
from ..engine.formats.errors import InputError
from ..scene.preferences import preferences, user_folder


class Verb(Operator):
    # Asked in order, so each may count on those before it. The first reason disables the button, and is its tooltip.
    requires: tuple[Callable[[Context], str | None], ...] = ()

    def run(self, context: Context) -> None:
        raise NotImplementedError

    @classmethod
    def poll(cls, context: Context) -> bool:
        for requirement in cls.requires:
            if reason := requirement(context):
                cls.poll_message_set(reason)
                return False
        return True

    def execute(self, context: Context) -> set[str]:
        try:
            self.run(context)
        except (InputError, OSError) as error:
            session.notice = Notice(str(error), is_error=True)
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}


class FileVerb(Verb):
    """Asks for its `filepath`, unless that is given."""

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.filepath:
            return self.execute(context)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}


def engine_python() -> Path:
    """Only for operators that require the engine."""
    return preferences().own_python() or Environment(user_folder()).python

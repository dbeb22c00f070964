"""The timer that follows the engine, and the handlers that keep it safe when a file loads or Blender quits."""

import atexit
import contextlib

import bpy

from ..backend.job import Job
from ..backend.reconstruction import resumable_run
from ..backend.session import session
from ..scene.preferences import user_folder

INTERVAL = 0.25  # seconds


def start(job: Job) -> None:
    session.start(job)
    wake()


def wake() -> None:
    if not bpy.app.timers.is_registered(tick):
        bpy.app.timers.register(tick, first_interval=INTERVAL, persistent=True)


def tick() -> float | None:
    """Seconds until the next call, or None when there is nothing left to follow."""
    session.poll()
    windows = bpy.context.window_manager.windows
    if session.import_when_idle and _user_is_idle():
        session.import_when_idle = False
        # A timer has no window of its own. A refusal is already shown in the panel.
        with bpy.context.temp_override(window=bpy.context.window or windows[0]), contextlib.suppress(RuntimeError):
            bpy.ops.flashscan.import_result("EXEC_DEFAULT", True, directory=str(session.finished))
    for area in (area for window in windows for area in window.screen.areas if area.type == "VIEW_3D"):
        for region in area.regions:
            if region.type == "UI":  # Redrawing the whole area would restart a Cycles preview.
                region.tag_redraw()
    return INTERVAL if session.busy else None


def _user_is_idle() -> bool:
    """An import must not land in the middle of an edit, a drag or a render."""
    dragging = any(len(window.modal_operators) for window in bpy.context.window_manager.windows)
    return bpy.context.mode == "OBJECT" and not dragging and not bpy.app.is_job_running("RENDER")


@bpy.app.handlers.persistent
def _file_loaded(*_: object) -> None:
    session.file_changed()


def register() -> None:
    session.resumable = resumable_run(user_folder())
    bpy.app.handlers.load_post.append(_file_loaded)
    atexit.register(_stop)  # Blender as a Python module exits without disabling add-ons.


def unregister() -> None:
    atexit.unregister(_stop)
    bpy.app.handlers.load_post.remove(_file_loaded)
    _stop()


def _stop() -> None:
    session.close()
    if bpy.app.timers.is_registered(tick):
        bpy.app.timers.unregister(tick)

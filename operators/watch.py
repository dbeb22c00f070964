"""The timer that follows the engine, and the handlers that keep it safe when a file loads or Blender quits."""

import atexit
import contextlib

import bpy

from ..backend.job import Job
from ..backend.reconstruction import resumable_run
from ..backend.session import session
from ..scene.blender.viewports import redraw
from ..scene.preferences import user_folder
from . import live_review, live_view

INTERVAL = 0.25  # seconds

_shown: list[object] = []  # what the sidebar was last redrawn for


def start(job: Job) -> None:
    session.start(job)
    live_view.job_started(bpy.context)
    wake()


def wake() -> None:
    _shown.clear()
    if not bpy.app.timers.is_registered(tick):
        bpy.app.timers.register(tick, first_interval=INTERVAL, persistent=True)


def tick() -> float | None:
    """Seconds until the next call, or None when there is nothing left to follow."""
    context, announced = bpy.context, session.import_when_idle  # The panel says so before Blender pauses to import.
    session.poll()
    if session.review and session.review.run.capture != context.scene.flashscan.capture_path():
        session.close_review()
    # A timer has no window of its own.
    with context.temp_override(window=context.window or context.window_manager.windows[0]):
        if announced and _user_is_idle():
            session.import_when_idle = False
            options = {"directory": str(session.finished), "frame": not live_view.seen.introduced}
            with contextlib.suppress(RuntimeError):  # A refusal is already shown in the panel.
                bpy.ops.flashscan.import_result("EXEC_DEFAULT", True, **options)
        live_view.refresh(context)
        if _user_is_idle():
            live_view.introduce(context)
            live_review.follow_box(context)
        live_review.refresh(context)
    _redraw_if_changed(context)
    return INTERVAL if session.busy or session.review else None


def _redraw_if_changed(context: bpy.types.Context) -> None:
    """Without a graphics card each redraw takes time from the fit, so the progress bar moves once a second."""
    job, check = session.job, session.check
    shown: list[object] = [
        job and int(job.seconds),
        check and check.findings,
        session.notice,
        session.finished,
        session.busy,
    ]
    shown += [session.review and (session.review.waiting, session.review.failure)]
    if shown != _shown:
        _shown[:] = shown
        redraw(context, "UI")


def _user_is_idle() -> bool:
    """Nothing may change in the middle of an edit, a drag, an animation or a render."""
    windows = bpy.context.window_manager.windows
    moving = any(len(window.modal_operators) or window.screen.is_animation_playing for window in windows)
    return bpy.context.mode == "OBJECT" and not moving and not bpy.app.is_job_running("RENDER")


@bpy.app.handlers.persistent
def _file_loaded(*_: object) -> None:
    session.file_changed()
    live_view.refresh(bpy.context)
    live_review.refresh(bpy.context)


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
    live_view.close()
    live_review.close()
    if bpy.app.timers.is_registered(tick):
        bpy.app.timers.unregister(tick)

"""Ctrl-C, SIGTERM and Blender's request to stop all become one `KeyboardInterrupt`, which nothing may swallow."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from ..formats.progress import REQUEST_FILE, read_request

POLL_SECONDS = 0.2


@contextmanager
def stoppable() -> Iterator[None]:
    """For the main thread of a process of our own."""
    interrupted = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def repeat_if_swallowed(unraisable: "sys.UnraisableHookArgs") -> None:
        # Python drops exceptions inside destructors and C callbacks, and compiling is full of both.
        if unraisable.exc_type is KeyboardInterrupt:
            again = threading.Timer(POLL_SECONDS, _thread.interrupt_main)
            again.daemon = True
            again.start()
        else:
            hook(unraisable)

    handlers = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    hook, sys.unraisablehook = sys.unraisablehook, repeat_if_swallowed
    try:
        yield
    except Exception as error:
        if interrupted:  # An interrupted import or library call raises errors of its own.
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def taking_requests(folder: Path) -> Iterator[None]:
    """Watch for a request to stop the job that holds `folder`. Requests to an earlier job are dropped."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(POLL_SECONDS):
            if read_request(folder) == "stop":
                return _thread.interrupt_main()

    (folder / REQUEST_FILE).unlink(missing_ok=True)
    if threading.current_thread() is threading.main_thread():
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        (folder / REQUEST_FILE).unlink(missing_ok=True)

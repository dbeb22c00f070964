"""What the checks that run inside Windows share."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_STARTED = time.monotonic()


def passed(what: str) -> None:
    print(f"{time.monotonic() - _STARTED:5.0f} s  {what}", flush=True)


def wait(until: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not until():
        assert time.monotonic() < deadline, f"Nothing happened for {seconds} s"
        time.sleep(0.2)


@contextmanager
def held_open(file: Path) -> Iterator[None]:
    """By another process, as a viewer would."""
    code = "import sys; file = open(sys.argv[1]); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", code, file], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as viewer:
        assert viewer.stdout.readline()
        yield


@contextmanager
def without_cpp_runtime() -> Iterator[None]:
    library = Path(r"C:\windows\system32\msvcp140.dll")
    hidden = library.rename(library.with_suffix(".hidden"))
    try:
        yield
    finally:
        hidden.rename(library)

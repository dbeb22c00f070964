"""Microsoft's C++ runtime, which PyTorch needs and a new Windows lacks. Standard library only."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import InputError

RUNTIME = "Microsoft's Visual C++ runtime"
RUNTIME_DOWNLOAD = "https://aka.ms/vc14/vc_redist.x64.exe"
MISSING_RUNTIME = InputError(
    RUNTIME, "is missing, and PyTorch cannot load without it", f"Install it from {RUNTIME_DOWNLOAD} and try again."
)
_LIBRARIES = ("vcruntime140.dll", "vcruntime140_1.dll", "msvcp140.dll")  # Python brings only the first two
_INITIALIZATION_FAILED = 1114  # Windows' error when torch's libraries crash in an older runtime than their own


def has_cpp_runtime() -> bool:
    """True on other systems than Windows."""
    if sys.platform == "win32":
        try:
            for name in _LIBRARIES:
                ctypes.WinDLL(name)
        except OSError:
            return False
    return True


def runtime_fault(error: BaseException) -> InputError | None:
    """What to tell the user, if the runtime explains why a library did not load."""
    if getattr(error, "winerror", None) == _INITIALIZATION_FAILED:
        cure = f"Install the newest from {RUNTIME_DOWNLOAD} and try again."
        return InputError(RUNTIME, f"is probably too old, as a library failed to start ({error})", cure)
    about_library = ".dll" in str(error).lower() or "DLL load failed" in str(error)
    return MISSING_RUNTIME if about_library and not has_cpp_runtime() else None


@contextmanager
def explaining_cpp_runtime() -> Iterator[None]:
    """Only after a failure: a user's own Python may find the runtime in places that we do not know."""
    try:
        yield
    except (ImportError, OSError) as error:
        if fault := runtime_fault(error):
            raise fault from error
        raise

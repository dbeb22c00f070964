"""Runs `mapping.py` in a process of its own, the only one that loads pycolmap.

pycolmap takes over SIGTERM when it is imported, and an adjustment cannot be interrupted. On macOS its OpenMP runtime
clashes with torch's, and its zlib can make OpenCV abort. The process works in its current folder, so COLMAP sees
nothing but short ASCII paths.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..jit.threads import thread_count
from .features import Features, Sensor
from .sparse import Sparse

MODEL_FOLDER = "model"

_PHOTOS_FILE, _FEATURES_FILE, _PROGRESS_FILE, _LOG_FILE = "photos.json", "features.npz", "progress.txt", "log.txt"
_ARRAYS_FILE = "arrays.npz"
_SECONDS_BETWEEN_REPORTS = 0.1
_PR_SET_PDEATHSIG = 1
# The package may be on no path, and under any name: its __main__.py loads it as `flashscan`.
_START = """
import sys
main, *sys.path[:] = sys.argv[1:]
import runpy
runpy.run_path(main)
from flashscan.engine.sfm.process import serve
serve()
"""


def map_photos(
    sensors: list[Sensor], features: list[Features], start: Sparse, folder: Path, report: Callable[[float], None]
) -> tuple[Path, Sparse]:
    """The folder of the largest COLMAP model, with cameras at full size, inside the new `folder`; and its arrays."""
    folder.mkdir()
    (folder / _PHOTOS_FILE).write_text(json.dumps([asdict(sensor) for sensor in sensors]), "ascii")
    parts = (part for f in features for part in (f.positions, f.descriptors, f.size, f.tilted))
    np.savez(folder / _FEATURES_FILE, *parts)
    start.write(folder / _ARRAYS_FILE)
    main = Path(__file__).resolve().parents[2] / "__main__.py"
    flags = ["-E"] * sys.flags.ignore_environment + ["-B"] * sys.dont_write_bytecode
    command = [sys.executable, *flags, "-c", _START, str(main), *map(os.path.abspath, sys.path)]
    one_blas_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "MKL_NUM_THREADS"), "1")
    variables = os.environ | one_blas_thread | {"NUMBA_NUM_THREADS": str(thread_count())}
    no_window = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    with (
        (folder / _PROGRESS_FILE).open("w+b", buffering=0) as progress,
        (folder / _LOG_FILE).open("wb") as log,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=folder, env=variables, creationflags=no_window
        ) as child,
    ):
        try:
            done = 0.0
            while child.poll() is None:
                done = max(done, *(percent / 100 for percent in progress.read()), 0)
                report(done)
                with suppress(subprocess.TimeoutExpired):
                    child.wait(_SECONDS_BETWEEN_REPORTS)
        finally:
            child.kill()
    if child.returncode:
        output = (folder / _LOG_FILE).read_text("utf-8", "replace").strip()
        raise RuntimeError(f"The pose solver ended with status {child.returncode}: {output[-2000:]}")
    return folder / MODEL_FOLDER, Sparse.read(folder / _ARRAYS_FILE)


def serve() -> None:
    """The other side of `map_photos`."""
    if sys.platform == "linux":  # elsewhere, the thread below must wait for the final adjustment to free the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    from .mapping import reconstruct

    # After the imports: on Windows, a read that waits on standard input blocks the loading of libraries.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sensors = [Sensor(**entry) for entry in json.loads(Path(_PHOTOS_FILE).read_bytes())]
    with np.load(_FEATURES_FILE) as archive:
        parts = [[archive[f"arr_{4 * photo + part}"] for part in range(4)] for photo in range(len(sensors))]
    features = [Features(where, what, tuple(size.tolist()), bool(tilted)) for where, what, size, tilted in parts]
    with open(_PROGRESS_FILE, "ab", buffering=0) as progress:  # a byte for each report, in per cent

        def report(done: float) -> None:
            progress.write(bytes([int(100 * done)]))

        model, arrays = reconstruct(sensors, features, Sparse.read(Path(_ARRAYS_FILE)), report)
    arrays.write(Path(_ARRAYS_FILE))
    os.mkdir(MODEL_FOLDER)
    model.write(MODEL_FOLDER)
    os._exit(0)  # without waiting for the thread


def _end_with_parent() -> None:
    """The system closes the pipe however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)

"""`flashscan doctor`: whether the engine can run here, and on which device."""

import importlib
import os
import platform
import subprocess
import sys

from ..formats.cpp_runtime import runtime_fault

LIBRARIES = ["numpy", "torch", "numba", "scipy", "sklearn", "skimage", "plyfile", "cv2", "PIL"]
LIBRARIES += ["pillow_heif", "rawpy", "av", "OpenEXR", "pycolmap"]


def doctor() -> bool:
    """Print the findings; False if a library is missing or broken."""
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    versions, faults = [], []
    for name in LIBRARIES:
        try:
            versions.append(f"{name} {_version(name)}".strip())
        except (ImportError, OSError) as error:
            faults.append(str(runtime_fault(error) or f"{name} cannot be loaded: {error}. Install the engine again."))
    print(", ".join(versions), *dict.fromkeys(faults), sep="\n")
    if faults:
        return False

    from ..raster.select import choose_backend
    from ..segmentation.weights import HOW_TO_INSTALL, find_weights

    backend = choose_backend("auto")
    print(f"Device: {backend.name}", *backend.notes, sep="\n")
    weights = find_weights()
    print(f"Segmenter: {weights}" if weights else f"Segmenter: not installed. {HOW_TO_INSTALL}")
    return True


def _version(library: str) -> str:
    if library != "pycolmap":
        return getattr(importlib.import_module(library), "__version__", "")
    # As in a job, it gets a process of its own: on macOS its OpenMP runtime clashes with torch's.
    command = [sys.executable, "-c", "import pycolmap; print(pycolmap.__version__)"]
    answer = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if answer.returncode:
        raise ImportError(answer.stderr.strip().rpartition("\n")[2])
    return answer.stdout.strip()

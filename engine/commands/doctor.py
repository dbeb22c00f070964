"""`flashscan doctor`: whether the engine can run here, and on which device."""

from __future__ import annotations

import importlib
import os
import platform

LIBRARIES = "numpy torch numba scipy sklearn skimage cv2 PIL pillow_heif rawpy av OpenEXR pycolmap".split()  # noqa: SIM905


def doctor() -> bool:
    """Print the findings; False if a library is missing or broken."""
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    versions, faults = [], []
    for name in LIBRARIES:
        try:
            versions.append(f"{name} {getattr(importlib.import_module(name), '__version__', '')}".strip())
        except (ImportError, OSError) as error:
            faults.append(f"{name} cannot be loaded: {error}. Install the engine again.")
    print(", ".join(versions), *faults, sep="\n")
    if faults:
        return False

    from ..raster.select import choose_backend

    backend = choose_backend("auto")
    print(f"Device: {backend.name}", *backend.notes, sep="\n")
    return True

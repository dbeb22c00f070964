"""What the environment's Python does whenever it starts, whoever starts it."""

import shutil
import sys
from pathlib import Path

# Lines of a .pth file. They name no folder in full, as Python 3.11 would read that in the wrong encoding.
# Beside the sources, the compiled kernels would be lost with each update of the add-on, or could not be written.
_KEEP_KERNELS = "import os, sys; os.environ.setdefault('NUMBA_CACHE_DIR', os.path.join(sys.prefix, 'jit'))"
_FIND_STABLE_ABI = "import os, sys; os.add_dll_directory(os.path.join(sys.prefix, 'abi'))"


def write_startup(folder: Path, blenders_python: Path | None) -> None:
    """`blenders_python` is the prefix of the Python that the environment in `folder` was made from, if Blender's."""
    lines = [_KEEP_KERNELS]
    if blenders_python and (library := _stray_stable_abi(blenders_python)):
        (folder / "abi").mkdir(exist_ok=True)
        shutil.copyfile(library, folder / "abi" / library.name)  # alone, so that Blender's other libraries hide none
        lines.append(_FIND_STABLE_ABI)
    for packages in folder.glob("Lib/site-packages" if sys.platform == "win32" else "lib/*/site-packages"):
        (packages / "flashscan.pth").write_text("\n".join(lines) + "\n", encoding="ascii")


def _stray_stable_abi(prefix: Path) -> Path | None:
    """Wheels for the stable ABI link to python3.dll, which Blender 4.4 for Windows has only beside blender.exe."""
    library = prefix.parent.parent / "python3.dll"
    return library if library.is_file() and not (prefix / "bin" / library.name).exists() else None

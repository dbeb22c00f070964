"""Stand-ins for NVRTC and the driver, with which a formula's CUDA source runs on the CPU."""

import ctypes
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


def _build(library, *arguments):
    command = ["cc", "-shared", "-fPIC", "-O1", "-Werror", *map(str, arguments), "-o", str(library), "-lm", "-ldl"]
    subprocess.run(command, check=True)
    return str(library)


class StandIns:
    def __init__(self, folder):
        self.folder, self.images = folder, {}  # by source
        self.path = _build(folder / "driver.so", HERE / "driver.c")
        library = ctypes.CDLL(self.path)
        self.launches, self.failure = (ctypes.c_int.in_dll(library, name) for name in ("launches", "failure"))
        self.cuda_stream = ctypes.c_void_p.in_dll(library, "stream").value

    def compile(self, source, architecture):
        if source not in self.images:
            file = self.folder / f"{len(self.images)}.cu"
            file.write_text(source)
            library = _build(file.with_suffix(".so"), "-x", "c++", f'-DSOURCE="{file}"', HERE / "threads.h")
            self.images[source] = library.encode()
        return self.images[source]

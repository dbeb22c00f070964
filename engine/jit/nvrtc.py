"""NVIDIA's run-time compiler, which comes with every torch that is built for CUDA. It needs no card and no toolkit."""

import ctypes
import sys
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path

import torch


class Nvrtc:
    def __init__(self, major: int) -> None:
        """`major` is the version of CUDA, from 11. Raises OSError if the library is not there."""
        self._library = _load(major)
        self._library.nvrtcGetErrorString.restype = c_char_p
        count = c_int()
        self._call("nvrtcGetNumSupportedArchs", byref(count))
        architectures = (c_int * count.value)()
        self._call("nvrtcGetSupportedArchs", architectures)
        self.architectures = list(architectures)  # as 86 for compute capability 8.6

    def compile(self, source: str, architecture: int) -> bytes:
        """Machine code, which even a driver older than this library loads. For a card that it does not know, PTX."""
        known = max((number for number in self.architectures if number <= architecture), default=None)
        if known is None:
            raise RuntimeError(f"NVRTC cannot compile for compute capability {architecture / 10}")
        target, product = ("sm", "CUBIN") if known == architecture else ("compute", "PTX")
        options = (c_char_p * 1)(f"--gpu-architecture={target}_{known}".encode())
        program = c_void_p()
        self._call("nvrtcCreateProgram", byref(program), source.encode(), b"formula.cu", 0, None, None)
        try:
            if self._library.nvrtcCompileProgram(program, len(options), options):
                log = self._read(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
                raise RuntimeError(f"NVRTC could not compile a formula: {log}")
            return self._read(program, product)
        finally:
            self._call("nvrtcDestroyProgram", byref(program))

    def _read(self, program: c_void_p, product: str) -> bytes:
        size = c_size_t()
        self._call(f"nvrtcGet{product}Size", program, byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        self._call(f"nvrtcGet{product}", program, buffer)
        return buffer.raw

    def _call(self, name: str, *arguments: object) -> None:
        if status := getattr(self._library, name)(*arguments):
            raise RuntimeError(f"{name} failed with {self._library.nvrtcGetErrorString(status).decode()}")


def _load(major: int) -> ctypes.CDLL:
    """torch's wheels for Windows hold the library; those for Linux depend on a wheel of NVIDIA's; conda has its own."""
    if sys.platform == "win32":
        name, builtins = f"nvrtc64_{112 if major == 11 else major * 10}_0.dll", f"nvrtc-builtins64_{major}*.dll"
    else:
        name, builtins = f"libnvrtc.so.{11.2 if major == 11 else major}", f"libnvrtc-builtins.so.{major}.*"
    folders = [Path(torch.__file__).with_name("lib")]
    folders += [Path(place, "nvidia", wheel, "lib") for place in sys.path for wheel in (f"cu{major}", "cuda_nvrtc")]
    for folder in folders:
        if (folder / name).is_file():
            for companion in folder.glob(builtins):  # NVRTC asks for it by name, and may not look beside itself
                ctypes.CDLL(str(companion))
            return ctypes.CDLL(str(folder / name))
    return ctypes.CDLL(name)

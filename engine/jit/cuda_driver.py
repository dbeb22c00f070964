"""The few calls of NVIDIA's driver that load a kernel and start it among torch's own work."""

import ctypes
import sys
from ctypes import POINTER, byref, c_char_p, c_int, c_uint, c_void_p

import torch

LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"

_OUT_OF_MEMORY = 2
_PARAMETERS: dict[str, list[type]] = {
    "cuInit": [c_uint],
    "cuDeviceGet": [POINTER(c_int), c_int],
    "cuDevicePrimaryCtxRetain": [POINTER(c_void_p), c_int],
    "cuCtxSetCurrent": [c_void_p],
    "cuModuleLoadData": [POINTER(c_void_p), c_char_p],
    "cuModuleGetFunction": [POINTER(c_void_p), c_void_p, c_char_p],
    "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, POINTER(c_char_p), c_void_p],
    "cuGetErrorName": [c_int, POINTER(c_char_p)],
}


class Driver:
    """Works in the card's primary context, which is torch's too. What it loads stays until the process ends."""

    def __init__(self, device: torch.device) -> None:
        self._device, self._library = device, ctypes.CDLL(LIBRARY)
        for name, parameters in _PARAMETERS.items():
            getattr(self._library, name).argtypes = parameters
        card, self._context = c_int(), c_void_p()
        self._call("cuInit", 0)
        self._call("cuDeviceGet", byref(card), device.index)
        self._call("cuDevicePrimaryCtxRetain", byref(self._context), card)

    def load(self, image: bytes, name: str) -> c_void_p:
        """The kernel `name` of machine code or PTX."""
        module, kernel = c_void_p(), c_void_p()
        self._enter()
        self._call("cuModuleLoadData", byref(module), image)
        self._call("cuModuleGetFunction", byref(kernel), module, name.encode())
        return kernel

    def launch(self, kernel: c_void_p, blocks: int, threads: int, argument: bytes) -> None:
        """Queue it on torch's current stream, without waiting. The driver copies its one `argument` at once."""
        stream = torch.cuda.current_stream(self._device).cuda_stream
        self._enter()
        self._call("cuLaunchKernel", kernel, blocks, 1, 1, threads, 1, 1, 0, stream, (c_char_p * 1)(argument), None)

    def _enter(self) -> None:
        """Backward passes run on a thread of torch's, which may have no context yet."""
        self._call("cuCtxSetCurrent", self._context)

    def _call(self, name: str, *arguments: object) -> None:
        if status := getattr(self._library, name)(*arguments):
            text = c_char_p()
            self._library.cuGetErrorName(status, byref(text))
            kind = torch.cuda.OutOfMemoryError if status == _OUT_OF_MEMORY else RuntimeError
            raise kind(f"{name} failed with {text.value.decode() if text.value else status}")

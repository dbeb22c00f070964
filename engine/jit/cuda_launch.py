"""An NVIDIA card's back end: tensors into the kernels of `cuda_code.py`. It has not been run on a GPU."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from .cuda_code import BLOCK, NAME, argument_layout, cuda_source
from .cuda_driver import Driver
from .nvrtc import Nvrtc
from .program import Argument, Launch, Program, addresses

SUMMING_BLOCKS = 512  # at most, since every thread writes a share of every sum; still some for each multiprocessor


class CudaBackEnd:
    def __init__(self, device: torch.device) -> None:
        if torch.version.cuda is None:
            raise RuntimeError("this torch is not built for NVIDIA's cards")
        major, minor = torch.cuda.get_device_capability(device)
        self._device, self._architecture = device, 10 * major + minor
        self._compiler, self._driver = Nvrtc(int(torch.version.cuda.partition(".")[0])), Driver(device)

    def __call__(self, program: Program) -> Launch:
        kernel = self._driver.load(self._compiler.compile(cuda_source(program), self._architecture), NAME)
        layout, sums = argument_layout(program), len(program.sums)

        def launch(arguments: Sequence[Argument], results: Sequence[Tensor]) -> Tensor | None:
            count = cast(Tensor, arguments[0]).shape[1:].numel()
            blocks, shares = -(-count // BLOCK), None
            if sums:
                blocks = min(blocks, SUMMING_BLOCKS)
                shares = torch.empty(sums, blocks * BLOCK, device=self._device)
            slots = [slot for x in (*arguments, *results) for slot in (x if isinstance(x, tuple) else addresses(x))]
            packed = layout.pack(*slots, 0 if shares is None else shares.data_ptr(), count)
            self._driver.launch(kernel, blocks, BLOCK, packed)
            return None if shares is None else shares.sum(1)

        return launch

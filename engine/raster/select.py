"""Which rasterizer this machine can use."""

from dataclasses import dataclass
from typing import Literal

import torch

from ..formats.errors import InputError
from ..jit.cuda_check import fuse_formulas
from . import cpu, cuda
from .interface import Rasterizer

CARD = torch.device("cuda")


@dataclass(frozen=True)
class Backend:
    device: torch.device
    rasterize: Rasterizer
    name: str  # "cpu" or "cuda"
    notes: list[str]  # why nothing faster is used


def choose_backend(requested: Literal["auto", "cpu", "cuda"] | str = "auto") -> Backend:
    """CUDA if it is allowed and draws a test scene as the CPU does, else the CPU."""
    if requested not in ("auto", "cpu", "cuda"):
        raise InputError(f"--device {requested}", "There is no such device", "Use auto, cpu or cuda.")
    problem = "the CPU was asked for" if requested == "cpu" else _why_no_card()
    if problem is None:
        unfused = fuse_formulas(CARD)  # first, since the rasterizer uses a formula and is checked as it will run
        problem = cuda.self_check(CARD)
        if problem is None:
            notes = [f"Shading and Adam run as plain torch, which is slower ({unfused})."] if unfused else []
            return Backend(CARD, cuda.rasterize, "cuda", notes)
    if requested == "cuda":
        raise InputError("--device cuda", f"CUDA cannot be used: {problem}", "Use --device cpu, or auto.")
    return Backend(torch.device("cpu"), cpu.rasterize, "cpu", [f"CUDA is not used: {problem}."])


def _why_no_card() -> str | None:
    if not torch.backends.cuda.is_built():
        return f"this torch ({torch.__version__}) was built without CUDA"
    if not torch.cuda.is_available():
        return "torch finds no NVIDIA card with a working driver"
    return None

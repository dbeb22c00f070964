"""Which rasterizer this machine can use."""

from dataclasses import dataclass
from typing import Literal

import torch

from ..formats.errors import InputError
from . import cpu, cuda
from .interface import Rasterizer


@dataclass(frozen=True)
class Backend:
    device: torch.device
    rasterize: Rasterizer
    name: str  # "cpu" or "cuda"
    notes: list[str]  # why the others were not used


def choose_backend(requested: Literal["auto", "cpu", "cuda"] | str = "auto") -> Backend:
    """CUDA if it is allowed and draws a test scene as the CPU does, else the CPU."""
    if requested not in ("auto", "cpu", "cuda"):
        raise InputError(f"--device {requested}", "There is no such device", "Use auto, cpu or cuda.")
    problem = "the CPU was asked for" if requested == "cpu" else _cuda_problem()
    if problem is None:
        return Backend(torch.device("cuda"), cuda.rasterize, "cuda", [])
    if requested == "cuda":
        raise InputError("--device cuda", f"CUDA cannot be used: {problem}", "Use --device cpu, or auto.")
    return Backend(torch.device("cpu"), cpu.rasterize, "cpu", [f"CUDA is not used: {problem}."])


def _cuda_problem() -> str | None:
    if not torch.backends.cuda.is_built():
        return f"this torch ({torch.__version__}) was built without CUDA"
    if not torch.cuda.is_available():
        return "torch finds no NVIDIA card with a working driver"
    return cuda.self_check(torch.device("cuda"))

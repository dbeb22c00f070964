"""A simulated NVIDIA card: a second device, a driver that runs our CUDA source on the CPU, and gsplat's kernels."""

import shutil
import sys

import pytest
import torch
from flashscan.engine.jit import cuda_driver, cuda_launch, formula
from flashscan.engine.raster import select
from flashscan.tests.engine.card import device
from flashscan.tests.engine.card.driver import StandIns
from flashscan.tests.engine.card.gsplat_kernels import GsplatKernels
from gsplat.cuda import _wrapper


@pytest.fixture(scope="session")
def stand_ins(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("c++"):
        pytest.skip("The stand-in for the driver needs Linux and a C++ compiler")
    return StandIns(tmp_path_factory.mktemp("kernels"))


@pytest.fixture
def gsplat_kernels(monkeypatch):
    kernels = GsplatKernels()
    monkeypatch.setattr(_wrapper, "_make_lazy_cuda_func", kernels.lookup)
    return kernels


@pytest.fixture
def card(monkeypatch, stand_ins, gsplat_kernels):
    """Its device. torch reports it, and `choose_backend` takes it for CUDA."""
    monkeypatch.setattr(select, "CARD", torch.device(device.register().type))
    monkeypatch.setattr(torch.Tensor, "pin_memory", device.pin_memory)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (8, 6))
    monkeypatch.setattr(torch.cuda, "current_stream", lambda _: stand_ins)
    monkeypatch.setattr(torch.cuda, "synchronize", lambda: device.WAITS.update(["synchronize"]))
    monkeypatch.setattr(cuda_launch, "Nvrtc", lambda major: stand_ins)
    monkeypatch.setattr(cuda_driver, "LIBRARY", stand_ins.path)
    # Autograd has a thread for the device only if no backward pass came before its registration.
    with torch.autograd.set_multithreading_enabled(False):
        yield device.register()
    formula.BACK_ENDS.pop(device.register(), None)
    stand_ins.failure.value = 0

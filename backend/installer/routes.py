"""Which PyTorch and which gsplat a computer gets. Nothing here looks at the computer; docs/install.md has the table."""

from dataclasses import dataclass, replace
from typing import Literal

from .machine import Machine, Version

TESTED_TORCH = "2.13.0"
_TORCH_INDEX = "https://download.pytorch.org/whl/"
_GSPLAT_INDEX = "https://docs.gsplat.studio/whl/"
_ENGINE_PYTHONS = ((3, 10), (3, 13))  # the oldest and the newest


@dataclass(frozen=True)
class Route:
    kind: Literal["cpu", "wheel", "source"]
    torch: str
    download: int  # megabytes, roughly
    disk: int
    torch_index: str = ""  # empty where PyPI's torch is the right one
    gsplat_index: str = ""
    python: str = ""  # a version for uv to provide; empty for Blender's own
    nvcc_flags: str = ""


@dataclass(frozen=True)
class Plan:
    routes: tuple[Route, ...] = ()  # to be tried in this order; none if the engine cannot run here
    reason: str = ""  # why there is no route, or none for a graphics card


_CPU = {
    "linux": Route("cpu", TESTED_TORCH, 680, 2000, _TORCH_INDEX + "cpu"),  # PyPI's brings gigabytes of CUDA
    "win32": Route("cpu", TESTED_TORCH, 550, 1700),
    "darwin": Route("cpu", TESTED_TORCH, 510, 1600),
}
# gsplat's own builds exist for this Python and this torch only.
_WHEEL = {
    "linux": Route("wheel", "2.4.1", 3400, 6400, "", _GSPLAT_INDEX + "pt24cu121", "3.10"),
    "win32": Route("wheel", "2.4.1", 3000, 5700, _TORCH_INDEX + "cu124", _GSPLAT_INDEX + "pt24cu124", "3.10"),
}
# By the toolkit's major version, which torch's must equal. torch 2.14 needs C++20, but gsplat asks nvcc for C++17.
_SOURCE = {
    ("linux", 12): Route("source", "2.9.1", 4600, 8000),
    ("win32", 12): Route("source", "2.9.1", 3400, 5700, _TORCH_INDEX + "cu128"),
    ("linux", 13): Route("source", "2.14.1", 3600, 6600, nvcc_flags="-std=c++20"),
    ("win32", 13): Route("source", "2.14.1", 2500, 4200, _TORCH_INDEX + "cu130", nvcc_flags="-std=c++20"),
}
# From this toolkit on, NVIDIA's headers stop with error C1189 under MSVC's traditional preprocessor.
_STRICT_TOOLKIT, _CONFORMING_PREPROCESSOR = (13, 2), "-Xcompiler=/Zc:preprocessor"
_OLDEST_DRIVER = {12: (528,), 13: (580,)}
_OLDEST_CARD = {12: (7, 0), 13: (7, 5)}
_NEWEST_WHEEL_CARD = (9, 0)
_TOOLKIT_FOR_NEWER_CARDS = (12, 8)


def choose(machine: Machine, use_card: bool = True) -> Plan:
    if obstacle := _system_obstacle(machine):
        return Plan((), obstacle)
    usable_python = _ENGINE_PYTHONS[0] <= machine.python <= _ENGINE_PYTHONS[1]
    cpu = replace(_CPU[machine.system], python="" if usable_python else "3.13")
    if obstacle := _card_obstacle(machine):
        return Plan((cpu,), obstacle)

    routes = [_WHEEL[machine.system]] if machine.capability <= _NEWEST_WHEEL_CARD else []
    obstacle = _compiling_obstacle(machine)
    if not obstacle:
        # Blender's own builds leave out the headers that compiling needs.
        python = "" if usable_python and machine.python_headers else "3.11"
        source = replace(_SOURCE[machine.system, machine.toolkit[0]], python=python)
        if machine.system == "win32" and machine.toolkit >= _STRICT_TOOLKIT:
            source = replace(source, nvcc_flags=f"{source.nvcc_flags} {_CONFORMING_PREPROCESSOR}")
        routes.append(source)
    if not routes:
        need = f"For the {machine.card}, a part of the engine must be compiled."
        return Plan((cpu,), f"{need} {obstacle} Then restart Blender.")
    return Plan((*routes, cpu)) if use_card else Plan((cpu,), "Use Graphics Card is switched off.")


def _system_obstacle(machine: Machine) -> str:
    """pycolmap has wheels for just three platforms, and torch has none for Intel Macs."""
    system, release = (machine.system, machine.processor), machine.release
    if system == ("darwin", "x64"):
        return "The engine does not exist for Intel Macs. On Apple silicon, use Blender's Apple silicon build."
    if system not in (("linux", "x64"), ("win32", "x64"), ("darwin", "arm64")):
        return f"The engine's packages do not exist for this system and its {machine.processor} processor."
    if machine.system == "darwin" and () < release < (14,):
        return "The engine needs macOS 14 or newer."
    if machine.system == "linux" and release < (2, 28):
        return "The engine needs a Linux with glibc 2.28 or newer."
    return ""


def _card_obstacle(machine: Machine) -> str:
    if machine.system == "darwin":
        return "Only NVIDIA cards can be used, and Macs have none."
    if not machine.card:
        return "No NVIDIA card with a working driver was found."
    if () < machine.capability < _OLDEST_CARD[12]:
        return f"The {machine.card} is too old: it takes a GTX 16, an RTX 20 or a newer card."
    if machine.driver < _OLDEST_DRIVER[12]:
        return f"NVIDIA's driver {_text(machine.driver)} is too old. Update it to {_text(_OLDEST_DRIVER[12])} or newer."
    if not machine.capability:
        return f"NVIDIA's driver does not say what the {machine.card} can do. Update the driver."
    return ""


def _compiling_obstacle(machine: Machine) -> str:
    oldest = _TOOLKIT_FOR_NEWER_CARDS if machine.capability > _NEWEST_WHEEL_CARD else (12,)
    compiler = "Visual Studio's C++ build tools" if machine.system == "win32" else "g++"
    if not oldest <= machine.toolkit < (14,):
        found = f" (you have {_text(machine.toolkit)})" if machine.toolkit else ""
        return f"Install NVIDIA's CUDA Toolkit {_text(oldest)} to 13{found}, and {compiler}."
    major = machine.toolkit[0]
    if machine.capability < _OLDEST_CARD[major]:
        return f"CUDA Toolkit {major} no longer supports this card."
    if machine.driver < _OLDEST_DRIVER[major]:
        return f"Update NVIDIA's driver to {_text(_OLDEST_DRIVER[major])} or newer, as CUDA Toolkit {major} needs."
    return "" if machine.compiler else f"Install {compiler}."


def _text(version: Version) -> str:
    return ".".join(map(str, version))


def format_size(megabytes: float) -> str:
    return f"{megabytes / 1000:.1f} GB" if megabytes >= 999.5 else f"{megabytes:.0f} MB"

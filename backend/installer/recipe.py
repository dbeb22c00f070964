"""The commands that build an environment along a route."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

from ..environment import Order, Site, venv_python
from .machine import Machine
from .routes import Route

MIRROR_VARIABLE = "FLASHSCAN_WHEEL_INDEX"  # stands in for PyTorch's and gsplat's own servers
# What gsplat imports, whether it declares it or not, and what building it takes.
_GSPLAT_NEEDS = ("jaxtyping", "ninja", "packaging", "rich", "setuptools", "wheel")
_MAX_COMPILERS = 4  # each takes gigabytes of memory


@dataclass(frozen=True)
class Command:
    stage: str  # words for the user
    words: list[str | Path]
    variables: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Recipe:
    route: Route
    machine: Machine
    order: Order
    site: Site
    folder: Path  # the environment to be

    @property
    def python(self) -> Path:
        return venv_python(self.folder)

    def downloading(self) -> list[Command]:
        route, torch = self.route, f"torch=={self.route.torch}"
        commands = self._empty_environment()
        if route.kind == "wheel":  # First, so that a failure here wastes no gigabytes.
            commands.append(self._wheels("Installing gsplat", *_only_from(route.gsplat_index), self.order.gsplat))
        if route.torch_index:
            commands.append(self._wheels("Installing PyTorch", *_only_from(route.torch_index), torch))
        extras = () if route.kind == "cpu" else _GSPLAT_NEEDS
        return [*commands, self._wheels("Installing the packages", torch, *self.order.requirements, *extras)]

    def compiling(self) -> Command:
        """gsplat from source, for this card alone. Otherwise it compiles on first use, which fails on Windows."""
        options = ["--no-deps", "--no-build-isolation", "--no-cache-dir", "--verbose", "--no-binary=gsplat"]
        # torch includes these libraries' headers, which a minimal toolkit lacks and torch's packages bring along.
        libraries = ("cu13", "cublas", "cusolver", "cusparse")
        headers = [path for name in libraries for path in self.folder.glob(f"lib/*/*/nvidia/{name}/include")]
        variables = {
            "CUDA_HOME": self.machine.toolkit_folder,
            "PATH": os.pathsep.join([str(self.python.parent), os.environ.get("PATH", "")]),  # for ninja
            "TORCH_CUDA_ARCH_LIST": "{}.{}".format(*self.machine.capability),
            "MAX_JOBS": str(min(_MAX_COMPILERS, max(1, (os.cpu_count() or 1) - 1))),
            "NVCC_APPEND_FLAGS": self.route.nvcc_flags,
            "CPATH": os.pathsep.join(map(str, headers)),
        }
        words = [*_pip_install(self.python), *options, self.order.gsplat]
        given = {name: text for name, text in variables.items() if text}
        return Command("Compiling for the graphics card", words, given)

    def testing(self) -> Command:
        return Command("Testing the engine", [self.python, *self.order.test_arguments])

    def getting_segmenter(self) -> Command:
        return Command("Getting the segmenter", [self.python, *self.order.segmenter_arguments])

    def compiling_kernels(self, progress_file: Path) -> Command:
        words: list[str | Path] = [self.python, *self.order.compile_arguments, "--progress-file", progress_file]
        return Command("Compiling for this computer\nThe engine is installed. Cancel skips only this step.", words)

    def _empty_environment(self) -> list[Command]:
        stage, version = "Creating the environment", self.route.python
        if not version:
            return [Command(stage, [sys.executable, "-m", "venv", "--clear", self.folder])]
        # uv only provides the Python. pip does the rest, as it follows the user's settings for proxies and mirrors.
        tools = venv_python(self.site.temporary / "uv")
        # A Python that is already on the computer will do, unless its headers are needed: it may have none.
        preference = ["--managed-python"] if self.route.kind == "source" else []
        uv: list[str | Path] = [tools, "-m", "uv", "venv", "--no-project", "--no-cache", "--python", version]
        uv += [*preference, "--allow-existing", self.folder]
        return [
            Command(stage, [sys.executable, "-m", "venv", self.site.temporary / "uv"]),
            Command("Installing uv", [*_pip_install(tools), "--only-binary=:all:", "uv>=0.8", "pip>=22.3"]),
            Command(f"Getting Python {version}", uv, {"UV_PYTHON_INSTALL_DIR": str(self.site.pythons)}),
            Command(stage, [*_pip_install(tools, "--python", self.python), "--only-binary=:all:", "pip"]),
        ]

    def _wheels(self, stage: str, *arguments: str) -> Command:
        return Command(stage, [*_pip_install(self.python), "--only-binary=:all:", *arguments])


def _pip_install(python: Path, *options: str | Path) -> list[str | Path]:
    quiet = ["--no-input", "--disable-pip-version-check", "--progress-bar=off"]
    return [python, "-m", "pip", *options, "install", *quiet, "--no-compile"]


def _only_from(index: str) -> list[str]:
    return ["--no-deps", "--index-url", os.environ.get(MIRROR_VARIABLE) or index]

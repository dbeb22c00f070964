"""Run the kernels' tests as on Apple silicon: on an emulated ARM Linux, compiled for the M2.

    python3 scripts/arm.py [PYTEST OPTIONS]

It needs an x64 Linux with micromamba and Python 3.11 or newer, and installs the rest into .venv/arm.
Emulation is slow, and most of the time goes into compiling, which a second run is spared.
"""

from __future__ import annotations

import os
import shutil
import sys

import tomllib
from environments import ROOT, run

FOLDER = ROOT / ".venv" / "arm"
KERNEL_TESTS = [
    *("tests/engine/jit/test_formula.py", "tests/engine/jit/test_sampling.py"),
    *("tests/engine/raster/test_cpu.py", "-k", "not without_wide_vectors"),  # That one compiles everything again.
]
_TORCH = "torch==2.9.1"  # Later ones for ARM Linux bring CUDA along.
_TORCH_NEEDS = ["fsspec", "jinja2", "networkx", "sympy", "typing-extensions"]  # pip would choose them for this computer
_LEFT_OUT = ("torch", "pycolmap", "transformers", "huggingface-hub")  # No kernel needs the others.
_PLATFORMS = ("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux_2_26_aarch64", "manylinux2014_aarch64")


def install() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    packages = [name for name in project["dependencies"] if not name.startswith(_LEFT_OUT)]
    packages += [*_TORCH_NEEDS, "pytest", "hypothesis"]
    receipt, wanted = FOLDER / "receipt.txt", f"{ROOT} {_TORCH} {packages}"
    if receipt.exists() and receipt.read_text(encoding="utf-8") == wanted:
        return
    if sys.platform != "linux" or not shutil.which("micromamba"):
        sys.exit("This needs Linux, and micromamba to get qemu and an ARM Python from conda-forge.")
    shutil.rmtree(FOLDER, ignore_errors=True)
    create = ["micromamba", "create", "--yes", "--quiet", "--override-channels", "--channel", "conda-forge"]
    run(*create, "--prefix", FOLDER / "qemu", "qemu-execve-aarch64")
    os.environ["CONDA_OVERRIDE_GLIBC"] = "2.28"
    run(*create, "--prefix", FOLDER / "python", "--platform", "linux-aarch64", "python=3.11", "libstdcxx")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--target", FOLDER / "packages"]
    pip += ["--only-binary=:all:", "--python-version=3.11", *(f"--platform={name}" for name in _PLATFORMS)]
    run(*pip, *packages)
    run(*pip, "--no-deps", "--upgrade", _TORCH)
    (FOLDER / "packages" / "flashscan").symlink_to(ROOT)
    receipt.write_text(wanted, encoding="utf-8")


def main(options: list[str]) -> None:
    install()
    qemu = FOLDER / "qemu" / "bin" / "qemu-execve-aarch64"
    os.environ.update(
        QEMU_EXECVE=str(qemu),  # so that a test's own processes are emulated too
        QEMU_LD_PREFIX=str(FOLDER / "qemu" / "aarch64-conda-linux-gnu" / "sysroot"),
        QEMU_CPU="max,sve=off,sme=off,pauth=off",  # An M2 has neither of the first two, and the last is slow.
        NUMBA_CPU_NAME="apple-m2",
        NUMBA_CPU_FEATURES="",
        NUMBA_CACHE_DIR=str(FOLDER / "kernels"),
        PYTHONPATH=str(FOLDER / "packages"),
    )
    chosen = any(option.startswith("tests") for option in options)
    run(qemu, FOLDER / "python" / "bin" / "python3.11", "-m", "pytest", *([] if chosen else KERNEL_TESTS), *options)


if __name__ == "__main__":
    main(sys.argv[1:])

"""Which route each computer gets, and the commands along it."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from flashscan.backend.environment import Order, Site
from flashscan.backend.installer import machine as probing
from flashscan.backend.installer.machine import Machine
from flashscan.backend.installer.recipe import MIRROR_VARIABLE, Recipe
from flashscan.backend.installer.routes import choose

LINUX, WINDOWS, MAC = Machine("linux", "x64", (2, 36)), Machine("win32", "x64"), Machine("darwin", "arm64", (15, 1))
GTX_1080, V100, RTX_20, RTX_40, H100, RTX_50 = (6, 1), (7, 0), (7, 5), (8, 9), (9, 0), (12, 0)


def card(machine, capability, driver=(580, 65), toolkit=(), compiler=True):
    return replace(machine, card="Card", capability=capability, driver=driver, toolkit=toolkit, compiler=compiler)


@pytest.mark.parametrize(
    ("machine", "kinds", "reason"),
    [
        (LINUX, "cpu", "No NVIDIA card"),
        (WINDOWS, "cpu", "No NVIDIA card"),
        (replace(LINUX, toolkit=(13, 0), compiler=True), "cpu", "No NVIDIA card"),
        (MAC, "cpu", "Macs have none"),
        (replace(MAC, release=()), "cpu", "Macs have none"),
        (replace(MAC, release=(13, 6)), "", "macOS 14"),
        (replace(MAC, processor="x64"), "", "Intel Macs"),
        (replace(WINDOWS, processor="arm64"), "", "arm64"),
        (card(replace(LINUX, processor="arm64"), RTX_50, toolkit=(13, 0)), "", "arm64"),
        (replace(LINUX, release=(2, 17)), "", "glibc 2.28"),
        (Machine("freebsd14", "x64"), "", "do not exist"),
        (card(LINUX, GTX_1080, toolkit=(12, 4)), "cpu", "Card is too old"),
        (card(WINDOWS, RTX_20, driver=(522, 25)), "cpu", "driver 522.25 is too old"),
        (card(LINUX, (), driver=(470, 82)), "cpu", "driver 470.82 is too old"),
        (card(LINUX, ()), "cpu", "does not say"),
        (card(LINUX, RTX_20), "wheel cpu", ""),
        (card(WINDOWS, RTX_40), "wheel cpu", ""),
        (card(LINUX, H100, driver=(535, 54)), "wheel cpu", ""),
        (card(LINUX, RTX_40, toolkit=(11, 8)), "wheel cpu", ""),
        (card(LINUX, V100, toolkit=(13, 0)), "wheel cpu", ""),
        (card(LINUX, V100, toolkit=(12, 4)), "wheel source cpu", ""),
        (card(WINDOWS, RTX_40, toolkit=(13, 1)), "wheel source cpu", ""),
        (card(WINDOWS, RTX_50), "cpu", "Toolkit 12.8 to 13, and Visual Studio"),
        (card(LINUX, RTX_50, toolkit=(12, 6)), "cpu", "you have 12.6"),
        (card(LINUX, RTX_50, toolkit=(14, 0)), "cpu", "you have 14.0"),
        (card(LINUX, RTX_50, toolkit=(12, 8), compiler=False), "cpu", "Install g++"),
        (card(LINUX, RTX_50, (570, 86), (13, 0)), "cpu", "driver to 580"),
        (card(LINUX, RTX_50, (570, 86), (12, 8)), "source cpu", ""),
        (card(WINDOWS, RTX_50, toolkit=(13, 0)), "source cpu", ""),
    ],
)
def test_the_routes_of_each_computer(machine, kinds, reason):
    plan = choose(machine)
    assert " ".join(route.kind for route in plan.routes) == kinds
    assert reason in plan.reason and bool(reason) == bool(plan.reason)
    declined = choose(machine, use_card=False)
    assert declined.routes == plan.routes[-1:] and declined.reason


@pytest.mark.parametrize(
    ("machine", "python", "torch", "indexes"),
    [
        (LINUX, "", "2.13.0", ["cpu"]),
        (WINDOWS, "", "2.13.0", []),
        (MAC, "", "2.13.0", []),
        (replace(LINUX, python=(3, 14)), "3.13", "2.13.0", ["cpu"]),
        (card(LINUX, RTX_40), "3.10", "2.4.1", ["pt24cu121"]),
        (card(WINDOWS, RTX_40), "3.10", "2.4.1", ["pt24cu124", "cu124"]),
        (card(LINUX, RTX_50, toolkit=(12, 9)), "3.11", "2.9.1", []),
        (card(WINDOWS, RTX_50, toolkit=(12, 8)), "3.11", "2.9.1", ["cu128"]),
        (card(replace(LINUX, python_headers=True), RTX_50, toolkit=(13, 0)), "", "2.14.1", []),
        (card(WINDOWS, RTX_50, toolkit=(13, 0)), "3.11", "2.14.1", ["cu130"]),
    ],
)
def test_each_route_asks_for_a_matching_python_torch_and_gsplat(machine, python, torch, indexes, tmp_path, monkeypatch):
    monkeypatch.delenv(MIRROR_VARIABLE, raising=False)
    commands = [command.words for command in recipe(machine, tmp_path).downloading()]
    assert [words[words.index("--python") + 1] for words in commands if words[2] == "uv"] == [python] * bool(python)
    installs = [words for words in commands if words[2] == "pip"]
    assert all("--only-binary=:all:" in words and words[0].is_relative_to(tmp_path) for words in installs)
    special = [words for words in installs if "--index-url" in words]
    assert [words[-2].rpartition("/")[2] for words in special] == indexes
    assert all("--no-deps" in words for words in special)
    assert {f"torch=={torch}", "numba"} <= set(installs[-1])


def recipe(machine, home):
    order = Order(str(home), "", True, ["numba"], "gsplat==1.5.3", [])
    return Recipe(choose(machine).routes[0], machine, order, Site(home), home / "e1")


def test_gsplat_is_compiled_for_the_card_against_the_installed_torch(tmp_path):
    machine = replace(card(LINUX, RTX_50, toolkit=(13, 0)), toolkit_folder="/cuda")
    headers = tmp_path / "e1/lib/python3.11/site-packages/nvidia/cu13/include"
    headers.mkdir(parents=True)
    command = recipe(machine, tmp_path).compiling()
    assert command.variables["CPATH"] == str(headers)
    assert {"--no-build-isolation", "--no-binary=gsplat", "--no-cache-dir", "gsplat==1.5.3"} <= set(command.words)
    expected = {"TORCH_CUDA_ARCH_LIST": "12.0", "CUDA_HOME": "/cuda", "NVCC_APPEND_FLAGS": "-std=c++20"}
    assert expected.items() <= command.variables.items()
    assert Path(command.variables["PATH"].split(os.pathsep)[0]) == command.words[0].parent


@pytest.mark.parametrize(
    ("system", "toolkit", "flags"),
    [
        (WINDOWS, (13, 1), "-std=c++20"),
        (WINDOWS, (13, 2), "-std=c++20 -Xcompiler=/Zc:preprocessor"),
        (LINUX, (13, 2), "-std=c++20"),
    ],
)
def test_newer_toolkits_get_the_conforming_preprocessor_of_msvc(system, toolkit, flags, tmp_path):
    assert recipe(card(system, RTX_50, toolkit=toolkit), tmp_path).compiling().variables["NVCC_APPEND_FLAGS"] == flags


@pytest.mark.skipif(sys.platform == "win32", reason="The stand-in for nvidia-smi is a shell script")
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("echo 'GTX 1080, 580.65.06, 6.1'; echo 'RTX 5090, 580.65.06, 12.0'", ("RTX 5090", (12, 0), (580, 65, 6))),
        ("case $1 in *compute_cap) exit 2;; esac; echo 'RTX 2060, 470.82'", ("RTX 2060", (), (470, 82))),
        ("echo 'RTX 3060, 550.1, [N/A]'", ("RTX 3060", (), (550, 1))),
        ("echo 'It has failed, as it could not talk to the driver'; exit 9", ("", (), ())),
        ("exec /bin/sleep 60", ("", (), ())),
    ],
)
def test_what_nvidia_smi_may_answer(script, expected, tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(probing, "_PATIENCE", 0.1 if "sleep" in script else 20)
    assert probing.best_card() == expected

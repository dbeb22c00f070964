"""The zip, and Install Engine as a user meets it: a real venv and a real pip, fed from a folder of tiny wheels."""

import os
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import PurePosixPath
from types import SimpleNamespace
from unittest.mock import MagicMock

import bpy
import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="The stand-ins for NVIDIA's tools are for Linux")


def write_wheel(folder, name, version):
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        about = f"{name}-{version}.dist-info"
        wheel.writestr(f"{name}.py", "")
        wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{about}/RECORD", "")


@pytest.fixture
def online(addon, monkeypatch, tmp_path):
    """Blender allows downloads, but pip sees only the test's folder."""
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    bpy.context.preferences.system.use_online_access = True
    yield
    bpy.context.preferences.system.use_online_access = False


@pytest.fixture
def rtx(addon, monkeypatch, tmp_path):
    """A card, and a toolkit too old to compile with. nvidia-smi answers once the returned file exists."""
    awake = tmp_path / "awake"
    scripts = {
        "nvidia-smi": f"until [ -e '{awake}' ]; do sleep 0.05; done; echo 'RTX 3060, 580.65, 8.6'",
        "nvcc": "echo 'Cuda compilation tools, release 11.8, V11.8.89'",
    }
    (tmp_path / "bin").mkdir()
    for name, script in scripts.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("CUDA_HOME", str(tmp_path))
    addon("backend.inspection").machine_probe.cache_clear()
    yield awake
    awake.touch()
    addon("backend.inspection").machine_probe.cache_clear()


def drawn(addon, function):
    """All the words that `function` of the install panel shows."""
    layout = MagicMock()
    layout.panel.return_value = layout, layout
    context = SimpleNamespace(preferences=bpy.context.preferences, region=SimpleNamespace(width=5000))
    getattr(addon("panels.install"), function)(layout, context)
    return " ".join(call.kwargs.get("text", "") for call in layout.mock_calls)


def test_the_zip_validates_and_holds_the_addon_and_nothing_else(run_python, checkout, tmp_path):
    built = run_python(checkout / "scripts" / "run.py", "zip", "-o", tmp_path / "flashscan.zip")
    assert built.returncode == 0 and "Built and validated" in built.stdout, built.stderr
    paths = [PurePosixPath(name) for name in zipfile.ZipFile(tmp_path / "flashscan.zip").namelist()]
    files = {"blender_manifest.toml", "__init__.py", "__main__.py", "pyproject.toml", "LICENSE"}
    sources = {"backend", "engine", "operators", "panels", "scene"}
    assert {path.parts[0] for path in paths} == files | sources | {"docs", "sample"}
    assert {path.suffix for path in paths if path.parts[0] in sources} == {".py"}
    assert not [path for path in paths if path.suffix == ".py" and path.name.startswith(("test", "conftest"))]


def test_nothing_runs_or_downloads_without_consent(addon):
    assert not bpy.app.online_access
    with pytest.raises(RuntimeError, match="Allow online access"):
        bpy.ops.flashscan.install_engine()
    with pytest.raises(RuntimeError, match="Install the engine first"):
        bpy.ops.flashscan.try_sample()


@linux_only
def test_the_panel_draws_while_nvidia_smi_is_slow_and_then_names_the_download(addon, rtx):
    assert "Install Engine" in drawn(addon, "draw_install")
    assert addon("backend.inspection").machine_probe().state == "running"
    rtx.touch()
    addon.wait(lambda: "RTX 3060" in drawn(addon, "draw_install"))
    assert "Install Engine (3.4 GB)" in drawn(addon, "draw_install")
    addon.preferences.use_card = False
    assert "Install Engine (680 MB)" in drawn(addon, "draw_install")
    addon.preferences.use_card = True


@linux_only
def test_an_engine_from_a_failed_card_to_its_removal(addon, online, rtx, monkeypatch, tmp_path):
    module, home = addon("backend.environment"), addon("scene.preferences").user_folder()
    write_wheel(tmp_path, "torch", addon("backend.installer.routes").TESTED_TORCH)
    write_wheel(tmp_path, "helper", "1.0")  # but none for the card's route
    monkeypatch.setattr(module, "requirements", lambda: ("torch>=2.4", "helper"))
    codes = {"compile": "import time; print('Compiling'); time.sleep(300)"}
    test = "import torch, helper"
    monkeypatch.setattr(module, "engine_command", lambda python, verb: [python, "-c", codes.get(verb, test)])
    monkeypatch.setenv("PIP_TARGET", str(tmp_path / "astray"))
    rtx.touch()
    bpy.ops.flashscan.install_engine()
    assert not bpy.ops.flashscan.try_sample.poll()
    addon.wait(lambda: "Compiling" in addon.session.job.output(), seconds=300)
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert addon.session.notice.text.startswith("The engine is installed, and runs on the CPU. Compiling did not")
    python = addon("operators.base").engine_python()
    assert python.is_relative_to(home) and bpy.ops.flashscan.try_sample.poll()
    assert subprocess.run([python, "-c", "import bpy"], capture_output=True).returncode == 1
    addon.session.close()
    assert "The RTX 3060 could not be set up. Installing uv failed" in drawn(addon, "draw_engine_status")

    monkeypatch.setattr(module, "requirements", lambda: ("torch>=2.4", "helper", "newcomer"))
    assert not bpy.ops.flashscan.try_sample.poll() and "needs a newer engine" in drawn(addon, "draw_install")

    bpy.ops.flashscan.remove_engine()
    addon.wait()
    assert not python.exists() and not bpy.ops.flashscan.remove_engine.poll()


@linux_only
def test_cancel_leaves_nothing_half_built_and_one_installer_runs_at_a_time(addon, online, rtx):
    module, home = addon("backend.environment"), addon("scene.preferences").user_folder()
    bpy.ops.flashscan.install_engine()
    addon.wait(lambda: (home / "install.lock").exists())  # Now it waits for nvidia-smi.
    second = module.Installation(module.Environment(home))
    addon.wait(lambda: second.poll() or second.state != "running")
    assert second.failure().startswith("Another Blender is installing")
    second.close()

    rtx.touch()
    addon.wait(lambda: any(home.rglob("pyvenv.cfg")))
    bpy.ops.flashscan.cancel()
    addon.wait()
    assert addon.session.notice.text.startswith("Cancelled") and not any(home.rglob("pyvenv.cfg"))
    assert not bpy.ops.flashscan.try_sample.poll() and "did not finish" in drawn(addon, "draw_install")


def test_the_panel_offers_microsofts_runtime_where_it_is_missing(addon, monkeypatch):
    machine = addon("backend.installer.machine").Machine
    for present in (True, False):
        monkeypatch.setattr(addon("panels.install"), "_machine", partial(machine, "win32", "x64", cpp_runtime=present))
        assert ("Download from Microsoft" in drawn(addon, "draw_install")) != present


def test_own_python_may_be_named_by_its_folder_and_a_wrong_one_is_pointed_out(addon, tmp_path):
    addon.preferences.python = str(tmp_path)
    assert "there is no Python here" in drawn(addon, "draw_engine_status")
    python = addon("backend.environment").venv_python(tmp_path)
    python.parent.mkdir()
    python.touch()
    assert addon("operators.base").engine_python() == python and not drawn(addon, "draw_engine_status")

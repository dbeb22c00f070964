"""The zip, and the engine's environment: a real venv and a real pip, fed from a local folder of tiny wheels."""

import subprocess
import sys
import zipfile

import bpy
import pytest


def write_wheel(folder, name):
    with zipfile.ZipFile(folder / f"{name}-9.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", "")
        wheel.writestr(f"{name}-9.0.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 9.0\n")
        wheel.writestr(f"{name}-9.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{name}-9.0.dist-info/RECORD", "")


@pytest.fixture
def online(addon, monkeypatch, tmp_path):
    """Blender allows downloads, but pip sees only the test's folder."""
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    monkeypatch.setenv("PIP_CONFIG_FILE", "nul" if sys.platform == "win32" else "/dev/null")
    bpy.context.preferences.system.use_online_access = True
    yield
    bpy.context.preferences.system.use_online_access = False


def test_the_zip_holds_the_addon_and_nothing_else(extension_zip):
    names = zipfile.ZipFile(extension_zip).namelist()
    assert {"blender_manifest.toml", "__main__.py", "pyproject.toml", "LICENSE", "engine/result.py"} <= set(names)
    assert not [name for name in names if name.startswith(("tests", "docs", "scripts", ".")) or "pycache" in name]


def test_nothing_runs_or_downloads_without_consent(addon):
    assert not bpy.app.online_access
    with pytest.raises(RuntimeError, match="Allow online access"):
        bpy.ops.flashscan.install_engine()
    with pytest.raises(RuntimeError, match="Install the engine first"):
        bpy.ops.flashscan.try_sample()


def test_install_makes_a_private_environment_that_an_update_outdates(addon, online, monkeypatch, tmp_path):
    module = addon("backend.environment")
    for name in ("torch", "helper"):
        write_wheel(tmp_path, name)
    monkeypatch.setattr(module, "requirements", lambda: ("torch>=2.4", "helper"))
    monkeypatch.setattr(module, "engine_command", lambda python, *_: [python, "-c", "import torch, helper"])
    bpy.ops.flashscan.install_engine()
    assert not bpy.ops.flashscan.try_sample.poll()
    addon.wait(seconds=180)
    assert addon.session.notice.text == "The engine is installed." and bpy.ops.flashscan.try_sample.poll()
    python = addon("operators.base").engine_python()
    assert python.is_relative_to(addon("scene.preferences").user_folder())
    assert subprocess.run([python, "-c", "import bpy"], capture_output=True).returncode == 1

    monkeypatch.setattr(module, "requirements", lambda: ("torch>=2.4", "helper", "newcomer"))
    assert not bpy.ops.flashscan.try_sample.poll()


@pytest.mark.parametrize("cancel", [False, True])
def test_a_broken_off_reinstall_is_not_taken_for_an_engine(addon, online, monkeypatch, cancel):
    module = addon("backend.environment")
    environment = module.Environment(addon("scene.preferences").user_folder())
    environment.python.parent.mkdir(parents=True)
    environment.python.touch()
    environment.mark_ready(True)
    assert bpy.ops.flashscan.try_sample.poll()
    step = module.Step("Installing PyTorch", [sys.executable, "-c", "raise SystemExit('No space left')"])
    monkeypatch.setattr(module.Environment, "install_steps", lambda self: [step, step])
    bpy.ops.flashscan.install_engine()
    if cancel:
        bpy.ops.flashscan.cancel()
    addon.wait()
    assert addon.session.notice.text.startswith("Cancelled" if cancel else "Installing PyTorch failed: No space left")
    assert not bpy.ops.flashscan.try_sample.poll()


@pytest.mark.parametrize("platform", ["linux", "win32", "darwin"])
def test_pip_gets_the_projects_dependencies_as_wheels_with_a_cpu_torch(addon, monkeypatch, tmp_path, platform):
    module = addon("backend.environment")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        _, torch, others, _ = (step.command for step in module.Environment(tmp_path).install_steps())
    assert "--only-binary=:all:" in torch and "--only-binary=:all:" in others
    assert torch[-1].startswith("torch") and (module.CPU_TORCH_INDEX in torch) == (platform == "linux")
    assert any(str(word).startswith("numba") for word in others)

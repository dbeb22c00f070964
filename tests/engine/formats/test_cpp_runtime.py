"""On a Windows that is only pretended. scripts/wine takes the real library away."""

from types import SimpleNamespace

import pytest
from flashscan.engine.cli import main
from flashscan.engine.formats import cpp_runtime
from flashscan.engine.formats.cpp_runtime import MISSING_RUNTIME, RUNTIME_DOWNLOAD, runtime_fault
from flashscan.engine.formats.progress import read_progress

NOT_FOUND = OSError('[WinError 126] Error loading "torch\\lib\\c10.dll" or one of its dependencies.')


@pytest.fixture
def libraries(monkeypatch):
    present = {"vcruntime140.dll", "vcruntime140_1.dll"}

    def load(name):
        if name not in present:
            raise FileNotFoundError(name)

    monkeypatch.setattr(cpp_runtime, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(cpp_runtime, "ctypes", SimpleNamespace(WinDLL=load))
    return present


def fail(*_):
    raise NOT_FOUND


def test_the_runtime_is_blamed_only_for_what_it_explains(libraries):
    assert runtime_fault(NOT_FOUND) is runtime_fault(ImportError("DLL load failed while importing")) is MISSING_RUNTIME
    assert runtime_fault(ImportError("No module named 'torch'")) is runtime_fault(PermissionError("model.glb")) is None
    libraries.add("msvcp140.dll")
    assert runtime_fault(NOT_FOUND) is None
    crash = OSError("c10.dll")
    crash.winerror = 1114
    assert "too old" in str(runtime_fault(crash)) and RUNTIME_DOWNLOAD in str(runtime_fault(crash))


def test_a_job_names_the_download_to_the_terminal_and_to_blender(libraries, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("flashscan.engine.commands.running._work", fail)
    assert main(["sample", "-o", str(tmp_path / "out"), "--progress-file", str(tmp_path / "progress.json")]) == 2
    assert read_progress(tmp_path / "progress.json").message == str(MISSING_RUNTIME)
    assert capsys.readouterr().err.endswith(f"flashscan: {MISSING_RUNTIME}\n")


def test_doctor_names_it_once(libraries, monkeypatch, capsys):
    monkeypatch.setattr("flashscan.engine.commands.doctor._version", fail)
    assert main(["doctor"]) == 1
    said = capsys.readouterr().out
    assert said.count(RUNTIME_DOWNLOAD) == 1 and "Install the engine again" not in said

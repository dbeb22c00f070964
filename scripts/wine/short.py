"""Inside Windows: the installer with a stand-in for the engine, priority, and files in use. `short.py FOLDER`"""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from checking import held_open, passed, wait, without_cpp_runtime

FOLDER = Path(sys.argv[1])  # holds the add-on and a folder of wheels
sys.path.insert(0, str(FOLDER))

from flashscan.backend import environment  # noqa: E402
from flashscan.backend.installer.routes import TESTED_TORCH  # noqa: E402
from flashscan.engine.formats import files  # noqa: E402
from flashscan.engine.formats.cpp_runtime import RUNTIME_DOWNLOAD  # noqa: E402

STAND_INS = {  # for the engine's commands
    "doctor": "import psutil, torch; print('Device: cpu')",
    "install-segmenter": "",
    "compile": "import time; print('Compiling for ever', flush=True); time.sleep(600)",
}


def offer_stand_ins() -> None:
    with zipfile.ZipFile(FOLDER / "wheels" / f"torch-{TESTED_TORCH}-py3-none-any.whl", "w") as wheel:
        about = f"torch-{TESTED_TORCH}.dist-info"
        wheel.writestr("torch.py", "")
        wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {TESTED_TORCH}\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{about}/RECORD", "")
    os.environ.update(PIP_NO_INDEX="1", PIP_FIND_LINKS=(FOLDER / "wheels").as_uri())
    environment.requirements = lambda: ("psutil",)
    environment.engine_command = lambda python, command: [python, "-c", STAND_INS[command]]


def follow(job: environment.Installation, until: str = "") -> None:
    wait(lambda: job.poll() or job.state != "running" or until in job.output(), 300)


def check_installer(engine: environment.Environment) -> None:
    with without_cpp_runtime():
        follow(job := environment.Installation(engine))
    assert job.state == "failed" and RUNTIME_DOWNLOAD in job.failure() and not engine.is_unfinished(), job.output()
    passed("Without Microsoft's C++ runtime, the installer names its download")

    follow(job := environment.Installation(engine), until="Compiling for ever")
    assert job.state == "running" and engine.is_ready(), "\n".join(job.output())
    passed("The engine is installed from a Python without python3.dll, and a wheel for the stable ABI loads")

    job.cancel()
    follow(job)
    assert job.state == "done" and engine.is_ready() and "Compiling did not finish" in job.conclude(), job.output()
    passed("Cancelling the compiler leaves the engine installed")


def check_file_in_use(result: Path) -> None:
    names = "report.json", "model.glb", "result.json"
    files.replace_files(result, dict.fromkeys(names, b"old"))
    with held_open(result / "model.glb"):
        try:
            files.replace_files(result, dict.fromkeys(names, b"new"))
        except files.FileInUse as error:
            assert Path(error.filename).name == "model.glb"
        assert {(result / name).read_bytes() for name in names} == {b"old"}
    files.replace_files(result, dict.fromkeys(names, b"new"))
    assert {path.name: path.read_bytes() for path in result.iterdir()} == dict.fromkeys(names, b"new")
    passed("A result whose model.glb is open stays whole, and is replaced once that is closed")


def check_priority(python: Path) -> None:
    code = "from flashscan.engine.commands import threads; import psutil; threads.yield_to_others()\n"
    code += "assert psutil.Process().nice() == psutil.BELOW_NORMAL_PRIORITY_CLASS"
    subprocess.run([python, "-c", code], cwd=FOLDER, check=True)
    passed("The engine lowers its priority")


if __name__ == "__main__":
    for name in ("home", "result"):
        (FOLDER / name).mkdir()
    offer_stand_ins()
    check_installer(engine := environment.Environment(FOLDER / "home"))
    check_priority(engine.python)
    check_file_in_use(FOLDER / "result")

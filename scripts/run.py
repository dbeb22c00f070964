"""Run Flash Scan from a fresh clone. Each command first installs what it needs, under .venv.

python3 scripts/run.py sample [OPTIONS]   reconstruct the built-in sample into results/sample
python3 scripts/run.py zip [-o FILE]      build the Blender extension into dist/
python3 scripts/run.py test [OPTIONS]     run the tests; OPTIONS go to pytest
python3 scripts/run.py lint               check style and types
python3 scripts/run.py ci                 lint, test and try Wine, and fail if a Blender version cannot be tested
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import build_extension
import environments
from environments import BLENDERS, ROOT, run

_NO_TESTS = 5  # pytest's status when nothing is selected
_NOT_RUN = 77  # that of scripts/wine where Wine cannot be had


def sample(options: list[str]) -> None:
    again = [] if "--overwrite" in options else ["--resume"]
    output = ROOT / "results" / "sample"
    run(environments.engine_environment(), "-m", "flashscan", "sample", "-o", output, *again, *options)


def test(options: list[str], for_ci: bool = False) -> None:
    """The engine's tests in the foreground, and beside them the add-on's, on one Blender after the other."""
    (_, base), *others = pythons = _blender_pythons()
    python = environments.development_environment(base)
    if "GLTF_VALIDATOR" not in os.environ and (validator := environments.gltf_validator()):
        os.environ["GLTF_VALIDATOR"] = str(validator)
    _quietly(python, "-m", "flashscan", "install-segmenter")  # Where it cannot be had, its tests say that they skip.
    for name, value in {"OMP_WAIT_POLICY": "PASSIVE", "OPENBLAS_NUM_THREADS": "1"}.items():
        os.environ.setdefault(name, value)  # Spinning threads would starve the other process.
    named = ((ROOT / option.split("::")[0]).resolve() for option in options)
    paths = [path for path in named if path.is_relative_to(ROOT / "tests")]
    addon_options = options if paths else ["tests/addon", *options]
    only_addon = all(path.is_relative_to(ROOT / "tests" / "addon") for path in paths)

    def beside() -> list[tuple[str, subprocess.CompletedProcess[bytes]]]:
        ended = [("Lint", _quietly(sys.executable, __file__, "lint"))] if for_ci else []
        if for_ci:
            ended.append(("Windows under Wine", _quietly(sys.executable, ROOT / "scripts" / "wine", "--short")))
        for version, other in others if only_addon else ():
            command = [environments.addon_environment(other, version), "-m", "pytest", *addon_options]
            ended.append((f"The add-on on {BLENDERS[version]}", _quietly(*command)))
        if not paths:  # Last, when the engine's tests have compiled the kernels that it borrows.
            ended.append((f"The add-on on {BLENDERS[pythons[0][0]]}", _quietly(python, "-m", "pytest", *addon_options)))
        return ended

    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(beside)
        selection = [] if paths else ["--ignore=tests/addon"]
        first = subprocess.run([str(python), "-m", "pytest", *selection, *options], cwd=ROOT)
        _report([("The chosen tests" if paths else "The engine", first), *waiting.result()])


def ci(options: list[str]) -> None:
    if missing := sorted(BLENDERS.keys() - dict(_blender_pythons()).keys()):
        sys.exit(f"Python {missing[0]} is needed to test on {BLENDERS[missing[0]]}, and was not found.")
    test(["--durations=10", "-ra", *options], for_ci=True)


def lint(options: list[str]) -> None:
    python = environments.development_environment(_blender_pythons()[0][1])
    run(python, "-m", "ruff", "check", *options)
    run(python, "-m", "ruff", "format", "--check")
    # mypy names a package after its folder, and a clone may be called anything.
    with tempfile.TemporaryDirectory() as stage:
        for name in build_extension.SOURCE_FOLDERS:
            shutil.copytree(ROOT / name, Path(stage, "flashscan", name), ignore=shutil.ignore_patterns("__pycache__"))
        for path in ROOT.glob("*.py"):
            shutil.copy(path, Path(stage, "flashscan"))
        settings = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(ROOT / ".mypy_cache")]
        run(python, "-m", "mypy", *settings, "flashscan", folder=Path(stage))


def _blender_pythons() -> list[tuple[str, Path]]:
    found = [(version, python) for version in BLENDERS if (python := environments.find_python(version))]
    if not found:
        sys.exit("The tests use Blender's Python module, which exists for Python 3.11 and 3.13. Install one of those.")
    return found


def _quietly(*command: str | Path) -> subprocess.CompletedProcess[bytes]:
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def _report(ended: list[tuple[str, subprocess.CompletedProcess[bytes]]]) -> None:
    for name, process in ended[1:]:
        print(f"\n### {name}\n", flush=True)
        sys.stdout.buffer.write(process.stdout)
    print()
    words = {0: "passed", _NO_TESTS: "nothing selected", _NOT_RUN: "NOT RUN, for the reason above"}
    verdicts = {name: words.get(end.returncode, "FAILED") for name, end in ended}
    for name, verdict in verdicts.items():
        print(f"{name}: {verdict}")
    for version in sorted(BLENDERS.keys() - dict(_blender_pythons()).keys()):
        print(f"The add-on on {BLENDERS[version]}: NOT RUN, as no Python {version} was found")
    if "FAILED" in verdicts.values() or "passed" not in verdicts.values():
        sys.exit(1)


if __name__ == "__main__":
    commands = {"sample": sample, "zip": build_extension.main, "test": test, "lint": lint, "ci": ci}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        print(__doc__, file=sys.stderr)
        sys.exit(2)
    commands[sys.argv[1]](sys.argv[2:])

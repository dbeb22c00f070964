import json
import shutil

import pytest
from flashscan.engine.cli import SAMPLE, main
from flashscan.engine.formats.progress import read_progress


@pytest.mark.parametrize(
    "arguments",
    [[], ["reconstruct", "in"], ["sample", "-o", "out", "--seed", "x"], ["sample", "-o", "out", "--over"]],
)
def test_bad_usage_is_one_line(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["reconstruct", "absent"], "absent: does not exist"),
        (["sample", "--holdout", "1"], "--holdout: 1 would leave out every photo"),
    ],
)
def test_bad_input_is_told_to_the_terminal_and_the_progress_file(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*arguments, "-o", "out", "--progress-file", "progress.json"]) == 2
    progress = read_progress(tmp_path / "progress.json")
    assert progress.state == "failed" and progress.message.startswith(cause)
    assert capsys.readouterr().err == f"flashscan: {progress.message}\n"
    assert not (tmp_path / "out").exists()


def test_help_loads_nothing_heavy(run_python):
    finished = run_python("-X", "importtime", "-m", "flashscan", "reconstruct", "--help")
    assert finished.returncode == 0 and "--keep-ground" in finished.stdout
    assert "argparse" in finished.stderr and "numpy" not in finished.stderr


def test_it_runs_uninstalled_from_a_folder_of_any_name(checkout, tmp_path, run_python):
    folder = tmp_path / "flash scan-1.0"
    shutil.copytree(checkout / "engine", folder / "engine", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("__init__.py", "__main__.py"):
        shutil.copy(checkout / name, folder)
    finished = run_python("-S", folder / "__main__.py", "--help")  # -S hides everything that is installed.
    assert finished.returncode == 0 and "reconstruct" in finished.stdout


def test_check_counts_the_sample(capsys):
    assert main(["check", str(SAMPLE), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [found[key] for key in ("photos", "posed", "masked", "warnings")] == [48, 48, 48, []]


def test_doctor_names_the_device(capsys):
    assert main(["doctor"]) == 0
    said = capsys.readouterr().out
    assert "Device: cuda" in said or ("Device: cpu" in said and "CUDA is not used" in said)


def test_doctor_names_a_missing_library(monkeypatch, capsys):
    monkeypatch.setattr("flashscan.engine.commands.doctor.LIBRARIES", ["numpy", "no_such_library"])
    assert main(["doctor"]) == 1
    assert "no_such_library cannot be loaded" in capsys.readouterr().out

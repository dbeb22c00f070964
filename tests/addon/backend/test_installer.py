"""The installer's decisions, with commands that only pretend to download."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest
from flashscan.backend import environment as environments
from flashscan.backend.environment import Environment, Order, Site
from flashscan.backend.installer import program
from flashscan.backend.installer.machine import Machine
from flashscan.backend.installer.meter import Meter
from flashscan.backend.installer.recipe import Command, Recipe
from flashscan.backend.installer.routes import Route
from flashscan.backend.installer.running import Failure, cause
from flashscan.backend.installer.startup import write_startup
from flashscan.engine.formats.cpp_runtime import MISSING_RUNTIME, RUNTIME_DOWNLOAD
from flashscan.engine.formats.progress import Progress, read_progress, write_progress

RTX = Machine("linux", "x64", (2, 36), (3, 11), True, "RTX 4070", (8, 9), (580,), (13, 0), "/cuda", True)
NO_KERNEL = "Device: cpu\nCUDA is not used: no kernel image."


@pytest.fixture
def environment(tmp_path):
    (tmp_path / "home").mkdir()
    return Environment(tmp_path / "home")


@pytest.fixture
def install(environment, tmp_path, monkeypatch):
    """Returns the routes that were tried."""

    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def python(stage, code):
        return Command(stage, [sys.executable, "-I", "-S", "-c", code])

    def install(failing=(), doctor="Device: cuda", machine=RTX, free=10**12, segmenter=(), compile=()):
        tried = []

        def downloading(recipe):
            tried.append(recipe.route.kind)
            status = "ERROR: No matching distribution" if recipe.route.kind in failing else 0
            create = Command("Creating", [sys.executable, "-m", "venv", "--without-pip", recipe.folder])
            return [create, python("Installing", f"raise SystemExit({status!r})")]

        def testing(recipe):
            said = doctor.get(recipe.route.kind, "Device: cuda") if isinstance(doctor, dict) else doctor
            return python("Testing", f"print({'Device: cpu' if recipe.route.kind == 'cpu' else said!r})")

        monkeypatch.setattr(Recipe, "downloading", downloading)
        monkeypatch.setattr(Recipe, "compiling", lambda _: python("Compiling", ""))
        monkeypatch.setattr(Recipe, "testing", testing)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
        order = Order(str(environment.home), "", True, [*environments.requirements()], "gsplat==1.5.3", [])
        order = replace(order, segmenter_arguments=[*segmenter], compile_arguments=[*compile])
        program.install(order, machine, Meter(tmp_path / "progress.json"))
        return tried

    return install


@pytest.mark.parametrize(
    ("status", "lack"), [(0, ""), ("flashscan: sam: cannot be downloaded", "cannot be downloaded")]
)
def test_the_engine_is_installed_with_or_without_its_segmenter(install, environment, status, lack):
    assert install(segmenter=["-c", f"raise SystemExit({status!r})"]) == ["wheel"] and environment.is_ready()
    assert lack in environment.receipt().lack and bool(lack) == bool(environment.receipt().lack)


def folders(environment):
    return sorted(path.name for path in environment.home.iterdir() if path.is_dir())


@pytest.mark.parametrize(
    ("trouble", "tried", "reason"),
    [
        ({}, "wheel", ""),
        ({"failing": ["wheel"]}, "wheel source", ""),
        ({"failing": ["wheel", "source"]}, "wheel source cpu", "RTX 4070 could not be set up. Installing failed: No m"),
        ({"doctor": {"wheel": NO_KERNEL}}, "wheel source", ""),
        ({"doctor": NO_KERNEL}, "wheel source", "failed its test: no kernel image."),
        ({"doctor": NO_KERNEL, "machine": replace(RTX, toolkit=())}, "wheel", "failed its test: no kernel image."),
        ({"free": 5 * 10**9}, "cpu", "has 5.0 GB"),
        ({"machine": replace(RTX, card="")}, "cpu", "No NVIDIA card"),
    ],
)
def test_it_ends_on_the_best_route_that_works_and_remembers_why(install, environment, trouble, tried, reason):
    assert install(**trouble) == tried.split()
    assert environment.is_ready() and folders(environment) == ["e1"] and not environment.is_unfinished()
    assert reason in environment.receipt().reason and bool(reason) == bool(environment.receipt().reason)
    if "failing" in trouble:
        assert environment.card_log.read_text().count("ERROR: No matching") == len(trouble["failing"])


@pytest.mark.parametrize(("status", "state"), [(0, "done"), (1, "running")])
def test_kernels_are_compiled_last_into_the_environment_and_may_fail(install, environment, tmp_path, status, state):
    ready = f"os.path.exists({str(environment.home / 'engine.json')!r})"
    code = f"import os; assert {ready}; os.mkdir(os.environ['NUMBA_CACHE_DIR']); raise SystemExit({status})"
    install(compile=["-c", code])
    assert environment.is_ready() and folders(environment) == ["e1"] and (environment.home / "e1" / "jit").is_dir()
    assert read_progress(tmp_path / "progress.json").state == state


def test_a_users_own_place_for_kernels_is_kept(install, environment):
    install()
    command = [environment.python, "-c", "import os; print(os.environ['NUMBA_CACHE_DIR'])"]
    assert subprocess.check_output(command, env={"NUMBA_CACHE_DIR": "mine"}).strip() == b"mine"


@pytest.mark.parametrize(("places", "copied"), [([], False), (["."], True), ([".", "4.4/python/bin"], False)])
def test_python3_dll_is_copied_only_where_blenders_python_would_miss_it(tmp_path, places, copied):
    packages = tmp_path / "e1" / ("Lib" if sys.platform == "win32" else "lib/python3.11") / "site-packages"
    for folder in (packages, tmp_path / "4.4/python/bin"):
        folder.mkdir(parents=True)
    for place in places:
        (tmp_path / place / "python3.dll").touch()
    write_startup(tmp_path / "e1", tmp_path / "4.4/python")
    assert (tmp_path / "e1/abi/python3.dll").exists() == copied
    assert ("add_dll_directory" in (packages / "flashscan.pth").read_text()) == copied


def test_without_microsofts_runtime_nothing_is_downloaded(install, environment):
    with pytest.raises(Failure, match=f"C.. runtime: is missing.*{RUNTIME_DOWNLOAD}"):
        install(machine=Machine("win32", "x64", cpp_runtime=False))
    assert not folders(environment)


def test_the_old_engine_works_until_a_new_one_does(install, environment):
    install()
    with pytest.raises(Failure, match="Installing failed: No matching distribution"):
        install(failing=["wheel", "source", "cpu"])
    assert environment.is_ready() and folders(environment) == ["cache", "e1"]
    install()
    assert environment.python.is_relative_to(environment.home / "e2") and folders(environment) == ["e2"]


def test_what_a_killed_installer_left_is_cleared_and_nothing_else(install, environment):
    for name in ("e1", "e2", "tmp", "py", "cache", "other"):
        (environment.home / name).mkdir()
        (environment.home / name / "half").touch()
    assert environment.condition() == "missing" and environment.is_unfinished()
    install()
    assert environment.is_ready() and list(environment.home.rglob("half")) == [environment.home / "other" / "half"]
    program.remove(environment)
    assert environment.condition() == "missing" and folders(environment) == ["other"]


def test_an_engine_is_stranded_by_a_copied_profile_or_a_lost_python(install, environment, tmp_path):
    install()
    copy = Environment(Path(shutil.copytree(environment.home, tmp_path / "newer", symlinks=True)))
    assert copy.condition() == "stranded"
    program.remove(copy)
    assert environment.is_ready()
    environment.keep(replace(environment.receipt(), base_python=str(tmp_path / "gone")))
    assert environment.condition() == "stranded"
    (environment.home / "engine.json").write_text('{"folder": 3}')
    assert environment.condition() == "stranded"


def test_an_unsupported_computer_downloads_nothing(install, environment):
    with pytest.raises(Failure, match="Intel Macs"):
        install(machine=Machine("darwin", "x64"))
    assert not folders(environment)


@pytest.mark.parametrize(("limit", "expected"), [(259, "Local"), (None, "Roaming")])
def test_windows_gets_a_folder_that_torchs_paths_fit_in(monkeypatch, limit, expected):
    user = PureWindowsPath(r"C:\Users\A Rather Long User Name\AppData")
    home = user / "Roaming/Blender Foundation/Blender/4.5/extensions/.user/user_default/flashscan"
    monkeypatch.setenv("LOCALAPPDATA", str(user / "Local"))
    monkeypatch.setattr(environments, "sys", SimpleNamespace(platform="win32"))
    site = program.choose_site(Environment(Path(home)), Machine("win32", "x64", path_limit=limit))
    assert PureWindowsPath(site.root).is_relative_to(user / expected)
    assert limit is None or len(str(site.slots[1] / "Lib" / "site-packages" / ("x" * 171))) <= limit


def test_the_bar_follows_the_bytes_and_never_falls(tmp_path):
    site, file, route = Site(tmp_path), tmp_path / "progress.json", Route("cpu", "", download=10, disk=20)
    meter, seen = Meter(file), []
    meter.begin(route, site.slots[0], site.temporary)

    def grow(path, megabytes):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as stream:
            stream.truncate(megabytes * 10**6)
        meter.measure("Installing")
        seen.append(read_progress(file))

    grow(site.temporary / "a" / "torch.whl", 2)
    grow(site.temporary / "a" / "torch.whl", 4)
    shutil.rmtree(site.temporary)
    grow(site.temporary / "b" / "numba.whl", 3)
    grow(site.slots[0] / "torch.so", 10)
    meter.begin(route, site.slots[1], site.temporary)
    grow(site.slots[1] / "torch.so", 99)
    meter.follow(tmp_path / "compiling.json")
    for fraction in (0.0, 0.9):
        write_progress(tmp_path / "compiling.json", Progress(fraction=fraction))
        grow(site.slots[1] / "torch.so", 99)
    assert seen[2].stage == "Installing\n7 MB of about 10 MB"
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(set(fractions)) and fractions[0] > 0 and fractions[-1] < 1


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("Retrying after NewConnectionError(...)\nERROR: No matching distribution", "cannot be reached"),
        ("ERROR: Could not install packages: [Errno 28] No space left on device", "disk is full"),
        ("not created successfully because ensurepip is not\navailable.", "python3-venv"),
        ("[3/29] nvcc -Werror\na.cu(3): error: no such name\nERROR: Failed building wheel", "a.cu(3): error: no such"),
        ("cv2 cannot be loaded: no libGL. Install the engine again.", "cv2 cannot be loaded"),
        ("ERROR: Could not find a version for the requirement uv (from versions: none)", "does not offer uv."),
        (f"cv2 cannot be loaded: DLL load failed\n{MISSING_RUNTIME}\r\n", RUNTIME_DOWNLOAD),
        ("", "status 7"),
    ],
)
def test_a_failure_is_told_by_its_cause(output, words):
    assert words in cause(output, 7)


def test_the_real_doctor_is_understood(capsys):
    if pytest.importorskip("torch").cuda.is_available():
        pytest.skip("The doctor has nothing to explain")
    from flashscan.engine.commands.doctor import doctor

    assert doctor()
    assert "torch" in program.read_verdict(capsys.readouterr().out)

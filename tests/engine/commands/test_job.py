"""What happens to an output folder, with the long work replaced by a few writes."""

import errno
import logging
import re
import sys
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from filelock import FileLock
from flashscan.engine.capture.views import View
from flashscan.engine.cli import main
from flashscan.engine.commands.job import Job
from flashscan.engine.commands.publish import write_result
from flashscan.engine.commands.running import run_job
from flashscan.engine.commands.tracker import Tracker
from flashscan.engine.formats.errors import InputError
from flashscan.engine.formats.settings import Settings
from flashscan.engine.geometry.camera import Camera


def photo(name, grey=0.5, x=0.0, turn=(1, 1, 1), focal=8):
    pose = np.diag([*turn, 1.0])
    pose[0, 3] = x
    return View(name, Camera(8, 8, focal, 8, 4, 4, pose), np.full((8, 8, 3), grey, np.float16))


class Work:
    stop_loading = False

    def __init__(self):
        self.views, self.interrupt, self.resumed = [photo("a"), photo("b")], False, []

    def __call__(self, job, tracker):
        if not self.views:
            raise InputError(job.capture, "holds no photos", "Add some.")
        if self.stop_loading:
            raise KeyboardInterrupt
        job.begin(self.views)
        tracker.announce("2 photos")
        self.resumed.append(job.resuming)
        job.checkpoint.write_text("half")
        if self.interrupt:
            raise self.interrupt
        (job.folder / "result.json").write_text(str(len(self.resumed)))
        (job.folder / "stage-fit.npz").touch()
        job.end(finished=True)


@pytest.fixture
def work(monkeypatch):
    work = Work()
    module = SimpleNamespace(reconstruct=work)
    monkeypatch.setitem(sys.modules, "flashscan.engine.commands.reconstruct", module)
    monkeypatch.setattr("flashscan.engine.capture.checks.precheck.precheck", lambda capture: None)
    return work


@pytest.fixture
def job(tmp_path):
    (tmp_path / "capture").mkdir()
    return Job(tmp_path / "capture", tmp_path / "out", Settings(box=(0, 0, 0, 1, 1, 1)))


@pytest.fixture
def interrupted(job, work):
    work.interrupt = KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        run(job)
    work.interrupt = False
    return job


def run(job, progress_file=None, **changes):
    with Tracker(progress_file) as tracker:
        run_job(replace(job, **changes), tracker)


@pytest.mark.parametrize("flags", [{}, {"overwrite": True}, {"resume": True}])
def test_a_folder_of_the_users_is_never_touched(job, work, flags):
    job.folder.mkdir()
    (job.folder / "model.glb").write_text("mine")
    with pytest.raises(InputError, match="not Flash Scan's"):
        run(job, **flags)
    assert [path.name for path in job.folder.iterdir()] == ["model.glb"]


def test_another_programs_job_file_does_not_make_a_folder_ours(job, work):
    job.folder.mkdir()
    (job.folder / "job.json").write_text("{}")
    with pytest.raises(InputError, match="not written by Flash Scan"):
        run(job, overwrite=True)
    assert {path.name: path.read_text() for path in job.folder.iterdir()} == {"job.json": "{}"}


def test_nothing_is_written_into_the_capture(job, work):
    with pytest.raises(InputError, match="inside the capture"):
        run(job, folder=job.capture / "out")
    assert not any(job.capture.iterdir())


def test_a_capture_inside_a_result_folder_is_not_written_over(job, work):
    run(job)
    (job.folder / "photos").mkdir()
    with pytest.raises(InputError, match="holds the capture"):
        run(job, capture=job.folder / "photos", overwrite=True)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("DefaultCPUAllocator: can't allocate memory")])
def test_running_out_of_memory_is_explained(job, work, error):
    work.interrupt = error
    with pytest.raises(InputError, match="more memory than is free.*--resume"):
        run(job)
    assert job.checkpoint.exists()


def test_a_file_is_no_output_folder(job, work):
    job.folder.write_text("mine")
    with pytest.raises(InputError, match="Choose another name"):
        run(job)


def test_the_progress_file_may_lie_in_a_new_folder(job, work):
    run(job, progress_file=job.folder / "progress.json")
    assert work.resumed == [False]


def test_a_finished_result_is_replaced_only_on_request(job, work, tmp_path):
    (other := tmp_path / "other").mkdir()
    run(job)
    assert not job.checkpoint.exists()
    with pytest.raises(InputError, match="already holds a result.*--overwrite"):
        run(job)
    with pytest.raises(InputError, match="already holds a result"):
        run(job, resume=True, capture=other)
    run(job, resume=True)
    assert (job.folder / "result.json").read_text() == "1"
    run(job, overwrite=True)
    assert (job.folder / "result.json").read_text() == "2"


def test_an_interrupted_job_resumes_on_request_and_on_any_device(interrupted, work):
    with pytest.raises(InputError, match="unfinished job.*--resume"):
        run(interrupted)
    run(interrupted, resume=True, settings=replace(interrupted.settings, device="cpu"))
    assert work.resumed == [False, True]


@pytest.mark.parametrize("flags", [{}, {"resume": True}])
def test_a_job_that_died_before_its_first_checkpoint_starts_again(interrupted, work, flags):
    interrupted.checkpoint.unlink()
    run(interrupted, **flags)
    assert work.resumed == [False, False]


def test_resuming_notices_changed_settings(interrupted):
    with pytest.raises(InputError, match="--seed was 0, not 5"):
        run(interrupted, resume=True, settings=replace(interrupted.settings, seed=5))


CHANGES = [{"grey": 0.6}, {"grey": np.linspace(0.6, 0.4, 8)[:, None]}, {"x": 1}, {"turn": (-1, -1, 1)}, {"focal": 9}]


@pytest.mark.parametrize("second", [[], [photo("b"), photo("c")], *([photo("b", **change)] for change in CHANGES)])
def test_resuming_notices_changed_photos(interrupted, work, second):
    work.views[1:] = second
    with pytest.raises(InputError, match="not as it was"):
        run(interrupted, resume=True)


def test_a_redo_needs_the_stored_stages_and_the_same_settings_and_photos(job, work):
    with pytest.raises(InputError, match="no result to redo"):
        run(job, redo="mesh")
    assert not job.folder.exists()
    run(job)
    with pytest.raises(InputError, match="no stored mesh.*--redo mesh"):
        run(job, redo="textures")
    with pytest.raises(InputError, match="--seed was 0, not 5"):
        run(job, redo="mesh", settings=replace(job.settings, seed=5))
    run(job, redo="mesh", settings=replace(job.settings, faces=500))
    (job.folder / "stage-mesh.npz").touch()
    with pytest.raises(InputError, match="--faces was 500, not 0"):
        run(job, redo="textures")
    run(job, redo="textures", settings=replace(job.settings, faces=500, texture_size=512))
    work.views[1] = photo("b", grey=0.6)
    with pytest.raises(InputError, match="not as it was"):
        run(job, redo="mesh")
    (job.folder / "stage-fit.npz").unlink()  # as in a result of the first release
    with pytest.raises(InputError, match="needs a new fit.*--overwrite"):
        run(job, redo="mesh")
    with pytest.raises(InputError, match="not known"):
        run(job, redo="poses")


def test_a_capture_that_fails_to_load_costs_no_checkpoint(interrupted, work):
    work.views = []
    with pytest.raises(InputError):
        run(interrupted, overwrite=True)
    assert interrupted.checkpoint.exists()
    assert "holds no photos" in (interrupted.folder / "log.txt").read_text()


def test_two_jobs_cannot_share_a_folder(interrupted):
    with FileLock(interrupted.folder / ".lock"), pytest.raises(InputError, match="in use by another job"):
        run(interrupted, resume=True)


@pytest.mark.skipif(sys.platform == "win32", reason="Links need privileges on Windows")
@pytest.mark.parametrize("name", [".lock", "log.txt", "job.json", "checkpoint.npz"])
def test_links_in_a_strangers_folder_are_not_followed(interrupted, tmp_path, name):
    (interrupted.folder / name).rename(outside := tmp_path / "outside")
    (interrupted.folder / name).symlink_to(outside)
    before = outside.read_bytes()
    with pytest.raises(InputError, match="is a link"):
        run(interrupted, resume=True)
    assert outside.read_bytes() == before


def test_only_a_resumed_job_keeps_the_resolution_that_memory_allowed(interrupted):
    (kept := interrupted.folder / "resolution.json").write_text("{}")
    run(interrupted, resume=True)
    assert kept.exists()
    run(interrupted, overwrite=True)
    assert not kept.exists()


@pytest.mark.parametrize("stop", ["stop_loading", "interrupt"])
@pytest.mark.parametrize("flags", [[], ["--resume"], ["--overwrite"], ["--redo", "mesh"]])
def test_the_hint_after_a_stop_works_as_typed(job, work, capsys, flags, stop):
    command, result = ["reconstruct", str(job.capture), "-o", str(job.folder)], job.folder / "result.json"
    if flags not in ([], ["--resume"]):
        assert main(command) == 0
        result.write_text("old")
    setattr(work, stop, KeyboardInterrupt)
    assert main([*command, *flags]) == 1
    setattr(work, stop, False)
    hint = re.search(r"same command (?:again|with (--\w+)(?: in place of (--\w+))?)\.", capsys.readouterr().err)
    assert main([*command, *(flag for flag in (*flags, hint[1]) if flag not in (None, hint[2]))]) == 0
    assert result.read_text() != "old"


def test_a_result_in_use_stays_whole_with_the_new_one_beside_it(job, in_use):
    names = "report.json", "photos/0000.jpg", "model.glb", "result.json"
    (job.folder / "photos").mkdir(parents=True)
    write_result(job, dict.fromkeys(names, b"old"))
    in_use.add(job.folder / "model.glb")
    with pytest.raises(InputError, match="model.glb: is open.*new-result-1"):
        write_result(job, dict.fromkeys(names, b"new"))
    for folder, content in ((job.folder, b"old"), (job.folder / "new-result-1", b"new")):
        assert [(folder / name).read_bytes() for name in names] == [content] * len(names)


def test_a_log_on_a_full_disk_prints_nothing_and_stops_nothing(job, work, monkeypatch, capsys):
    monkeypatch.setattr(logging.FileHandler, "flush", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    run(job)
    assert (job.folder / "result.json").exists() and not capsys.readouterr().err

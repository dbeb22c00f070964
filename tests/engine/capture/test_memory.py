import sys

import pytest
from flashscan.engine.capture import memory
from flashscan.engine.capture.pose_files.transforms import read_frames
from flashscan.engine.formats.errors import InputError

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's files")


def leave_free(monkeypatch, amount):
    monkeypatch.setattr(memory, "free_bytes", lambda: amount)
    monkeypatch.setattr(memory, "_held_bytes", lambda: 0)


def test_views_shrink_to_fit_and_keep_their_size_for_the_same_job(studio, monkeypatch):
    studio.shoot()
    leave_free(monkeypatch, memory.job_bytes([(96, 64)] * 4, 1000, 0.52))
    first = studio.load()
    leave_free(monkeypatch, 1e12)
    for capture in (first, studio.load()):
        assert capture.views[0].color.shape == (32, 48, 3)
        assert "read at 50%" in str(capture.warnings)
    assert studio.load(resolution=999).views[0].color.shape == (64, 96, 3)
    leave_free(monkeypatch, 0)
    assert studio.load(resolution=999).views[0].color.shape == (64, 96, 3)
    assert studio.load().views[0].color.shape == (16, 24, 3)


def test_a_photo_that_would_not_fit_is_refused_before_it_is_decoded(studio, monkeypatch):
    studio.shoot()
    leave_free(monkeypatch, 1000)
    monkeypatch.setattr(memory, "_SMALL", 0)
    with pytest.raises(InputError, match="00.png: is too large for the memory"):
        studio.load()


def test_a_render_that_would_not_fit_is_refused(studio, monkeypatch):
    studio.shoot()
    file = studio.write_transforms({"frames": [studio.transforms()["frames"][0] | {"w": 4000, "h": 1000}]})
    leave_free(monkeypatch, 2e9)
    assert len(read_frames(file)) == 1
    leave_free(monkeypatch, 1e9)
    with pytest.raises(InputError, match="transforms.json: a picture of 4000×1000 needs about 1.2 GB"):
        read_frames(file)


@linux
@pytest.mark.parametrize(
    ("groups", "files", "free"),
    [
        ("0::/", {"memory.max": "max"}, 8 * 1024),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 900, "a/memory.current": 500}, 400),
        ("0::/", {"memory.max": 900, "memory.current": 500, "memory.stat": "anon 400\ninactive_file 70"}, 470),
        ("4:memory:/host/x\n0::/", {"memory/memory.limit_in_bytes": 900, "memory/memory.usage_in_bytes": 600}, 300),
    ],
)
def test_a_container_limits_what_is_free(tmp_path, monkeypatch, groups, files, free):
    for name, text in (files | {"meminfo": "MemFree: 1 kB\nMemAvailable:   8 kB", "self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.free_bytes() == free


@linux
def test_an_address_space_limit_counts(monkeypatch):
    limit = memory._amount(memory._PROC / "self/status", "VmSize") + 50e6
    monkeypatch.setattr("resource.getrlimit", lambda kind: (limit, limit))
    assert memory.free_bytes() == pytest.approx(50e6, rel=0.2)

"""The files that release 0.1.0 wrote: a capture's result, a render of it, an interrupted job and a .blend file."""

import json
import tarfile
from pathlib import Path

HERE = Path(__file__).parent
OPTIONS = ["--preset", "draft", "--steps", "300", "--faces", "1000"]  # of the result and the job
PHOTOS = 20
_MADE_IN = "/scans/tiny"


def unpack(folder):
    """As though they had been made in `folder`: a job knows its capture by its path."""
    with tarfile.open(HERE / "0.1.0.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    here = json.dumps(str(folder.resolve() / "_"))[1:-2]
    for name in ("result/job.json", "job/job.json", "last-run.json"):
        (folder / name).write_text((folder / name).read_text().replace(f"{_MADE_IN}/", here))
    return folder


def promised(*kinds):
    lines = {line for line in (HERE / "0.1.0.txt").read_text(encoding="utf-8").splitlines() if line.startswith(kinds)}
    assert lines
    return lines


def poses_and_masks(job):
    """With their dates, as solving or deriving them again might give the same bytes."""
    paths = [path for part in ("poses", "masks") for path in (job / part).rglob("*") if path.is_file()]
    assert len(paths) > PHOTOS
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def assert_finished(job, before):
    """`before` is what `poses_and_masks` gave before the job was resumed."""
    assert poses_and_masks(job) == before
    assert not (job / "checkpoint.npz").exists() and json.loads((job / "job.json").read_text())["finished"]
    for name in ("result.json", "model.glb", "surfels.ply", "cameras.json", "report.png"):
        assert (job / name).stat().st_size
    report = json.loads((job / "report.json").read_text())
    assert report["photos"] == PHOTOS and "stopped_at" not in report

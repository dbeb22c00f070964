"""Does an interrupted job end as an uninterrupted one? `python benchmarks/interruptions.py CAPTURE [OPTIONS]`.

OPTIONS go to `flashscan reconstruct`. Each trial sends the signal at a random moment of one stage after the other, then
resumes, and compares the surfels and the meshes byte for byte. Not for Windows.
"""

from __future__ import annotations

import argparse
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from flashscan.engine.formats.progress import Progress, read_progress
from flashscan.engine.formats.result import MODEL_FILE, SURFELS_FILE, read_report

# The command line, with checkpoints close enough together for a short job to write some.
LAUNCH = """
import sys
from flashscan.engine import cli
from flashscan.engine.fit import checkpoint
checkpoint.COPY_SECONDS, checkpoint.WRITE_SECONDS = 0.2, 0.5
sys.exit(cli.main())
"""


def start(folder: Path, *arguments: str) -> subprocess.Popen[bytes]:
    places = ["-o", str(folder / "out"), "--progress-file", str(folder / "progress.json")]
    command = [sys.executable, "-c", LAUNCH, "reconstruct", *arguments, *places]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def stage_in(folder: Path) -> str:
    return (read_progress(folder / "progress.json") or Progress(stage="")).stage


def finish(folder: Path, *arguments: str) -> tuple[list[bytes], dict[str, float]]:
    """The surfels and the meshes, and the seconds of each stage."""
    if start(folder, *arguments).wait():
        raise SystemExit(f"The job failed: {read_progress(folder / 'progress.json')}")
    files = [(folder / "out" / name).read_bytes() for name in (SURFELS_FILE, MODEL_FILE)]
    seconds = read_report(folder / "out")["stage_seconds"]
    shutil.rmtree(folder)
    return files, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--signal", choices=["SIGKILL", "SIGTERM", "SIGINT"], default="SIGKILL")
    parser.add_argument("--trials", type=int, default=20)
    options, arguments = parser.parse_known_args()
    moments, different = random.Random(0), 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "job")
        expected, _ = finish(folder, *arguments)  # also compiles
        again, seconds = finish(folder, *arguments)
        if again != expected:
            raise SystemExit("Two uninterrupted jobs differ.")
        stages = [stage for stage in seconds if seconds[stage] > 0]
        print("| Stage | Seconds into it | Exit after, s | Same result |\n|---|---|---|---|", flush=True)
        for trial in range(options.trials):
            job, stage = start(folder, *arguments), stages[trial % len(stages)]
            while job.poll() is None and stage_in(folder) != stage:
                time.sleep(0.01)
            time.sleep(moment := moments.uniform(0, 0.9 * seconds[stage]))
            stage, sent = stage_in(folder), time.monotonic()
            job.send_signal(signal.Signals[options.signal])
            job.wait()
            delay = time.monotonic() - sent
            same = finish(folder, *arguments, "--resume")[0] == expected
            different += not same
            print(f"| {stage} | {moment:.1f} | {delay:.1f} | {'yes' if same else 'NO'} |", flush=True)
    return int(different > 0)


if __name__ == "__main__":
    sys.exit(main())

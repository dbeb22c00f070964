"""Each stage's time and serial share: `python -m benchmarks.stages CAPTURE OUT [options of reconstruct]`.

Needs an idle machine with two cores or more, and compiled kernels. Idle threads sleep, so with n threads a stage's time
is serial + parallel / n, while its CPU time is serial + parallel. Waiting for Python's lock or for the slowest thread
thus counts as serial. Time that a virtual machine's host takes from a running thread is not CPU time, yet no core was
idle then: it is shown as stolen, and counted with the CPU time. Not on Windows, which does not tell the CPU time of
child processes.
"""

import os
import resource
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from flashscan.engine import cli
from flashscan.engine.commands.threads import yield_to_others

STAGES = {
    "Poses and subject": ["load_capture"],
    "Stereo": ["_stereo"],
    "Fit": ["fit"],
    "Mesh": ["PackedViews", "build_mesh"],
    "Textures": ["build_asset"],
    "Verdict and files": ["compare_with_photos", "publish"],
}


def clocks() -> tuple[float, float, float]:
    """Seconds, CPU-seconds with those of child processes, and stolen ones, which only Linux tells."""
    ticks = int(Path("/proc/stat").read_text().split()[8]) if sys.platform == "linux" else 0
    return time.perf_counter(), sum(os.times()[:4]), ticks / os.sysconf("SC_CLK_TCK")


def timed(function: Callable[..., Any], total: list[float]) -> Callable[..., Any]:
    def run(*arguments: Any, **options: Any) -> Any:
        before = clocks()
        try:
            return function(*arguments, **options)
        finally:
            total[:] = (so_far + now - then for so_far, now, then in zip(total, clocks(), before, strict=True))

    return run


def row(stage: str, seconds: float, cpu: float, stolen: float, threads: int) -> str:
    busy = cpu + stolen
    serial = min(max((threads * seconds - busy) / (threads - 1), 0), busy) if threads > 1 else busy
    return f"| {stage} | {seconds:.0f} | {cpu:.0f} | {stolen:.1f} | {serial / max(busy, 1e-9):.1%} |"


def main(capture: str, output: str, *options: str) -> None:
    start, arguments = clocks(), ["reconstruct", capture, "-o", output, *options]
    os.environ.setdefault("GOMP_SPINCOUNT", "0")  # Spinning would count as parallel work.
    yield_to_others()
    pipeline = import_module("flashscan.engine.commands.reconstruct")
    totals = {stage: [0.0, 0.0, 0.0] for stage in STAGES}
    for stage, names in STAGES.items():
        for name in names:
            setattr(pipeline, name, timed(getattr(pipeline, name), totals[stage]))
    if status := cli.main(arguments):
        sys.exit(status)
    totals["Whole run"] = [now - then for now, then in zip(clocks(), start, strict=True)]
    cores = import_module("numba").get_num_threads()
    threads = min(cores, cli.build_parser().parse_args(arguments).threads or cores)
    print(f"| {threads} threads | Seconds | CPU-seconds | Stolen | Serial share |\n|---|---|---|---|---|")
    print("\n".join(row(stage, *total, threads=threads) for stage, total in totals.items()))
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.1f} GB")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Measure the project's own scenes and rewrite their tables in docs/figures.md: `python -m benchmarks.figures`.

Use an idle machine, as one table gives times.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from flashscan.engine.formats.result import read_report

from .score import score_asset, score_surfels
from .studio import leave
from .tables import PAGE, table, with_table

ROOT = Path(__file__).resolve().parents[1]
CAPTURES = {"sample": ROOT / "sample", "hollows": ROOT / "tests" / "quality" / "hollows"}
TABLES = {"scenes": ("asset", "surfels", "cost"), "shape": ("ablation-shape",)}


def scene_tables() -> list[str]:
    assets, surfels, costs = {}, {}, {}
    with tempfile.TemporaryDirectory() as folder:
        # So that no scene's time includes compiling.
        _run("flashscan", "sample", "-o", Path(folder, "warm-up"), "--preset", "draft", "--device", "cpu")
        for name, capture in CAPTURES.items():
            result, label = Path(folder, name), f"`{name}`"
            _run("flashscan", "reconstruct", capture, "-o", result, "--device", "cpu")
            assets[label], surfels[label] = score_asset(capture, result), score_surfels(capture, result)
            report = read_report(result)
            costs[label] = {"seconds": report["seconds"], "gigabytes": report["peak_memory_bytes"] / 1e9}
    return [table("Asset", assets), table("Surfels", surfels), table("Capture", costs)]


def _run(module: str, *arguments: str | Path) -> str:
    """What the module prints."""
    command = [sys.executable, "-X", "utf8", "-m", module, *arguments]
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8").strip()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.figures", description=__doc__)
    parser.add_argument("--only", choices=TABLES, help="the scenes' tables, or the ablation")
    only = parser.parse_args().only
    for part in [only] if only else TABLES:
        contents = scene_tables() if part == "scenes" else [_run("benchmarks.shape_ablation", CAPTURES["hollows"])]
        for name, content in zip(TABLES[part], contents, strict=True):
            print(content, end="\n\n", flush=True)
            PAGE.write_text(with_table(PAGE.read_text("utf-8"), name, content), "utf-8")


if __name__ == "__main__":
    main()
    leave()

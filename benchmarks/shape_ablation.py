"""What each way of measuring shape contributes: `python -m benchmarks.shape_ablation CAPTURE`.

CAPTURE needs test views with depth, as `tests/quality/hollows` has. Each row is a whole draft, scored on its asset.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from flashscan.engine import api
from flashscan.engine.fit.options import FIT
from flashscan.engine.mesh.options import MESH
from flashscan.engine.stereo.options import STEREO

from .tables import table

NEVER = 10**6  # photos
STILL_SURFELS = dict.fromkeys(["means", "quats"], (1e-12, 1e-12))
ROWS: dict[str, list[tuple[Any, str, Any]]] = {
    "Everything": [],
    "No stereo": [(STEREO, "confirmations", NEVER), (MESH, "anchor_photos", NEVER)],
    "No shape from the flash": [(STEREO, "hollows", False)],
    "Neither: the visual hull": [
        (STEREO, "confirmations", NEVER),
        (MESH, "anchor_photos", NEVER),
        (STEREO, "hollows", False),
    ],
    "The fit neither moves nor turns surfels": [(FIT, "rates", FIT.rates | STILL_SURFELS)],
}
SHOWN = ("depth_match", "distance_p95", "normal_degrees", "psnr")


def reconstruct(capture: Path, result: Path, row: str) -> None:
    for options, name, value in ROWS[row]:
        assert hasattr(options, name), name
        object.__setattr__(options, name, value)
    api.reconstruct(capture, result, api.Settings("draft", "cpu"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shape_ablation", description=__doc__)
    parser.add_argument("capture", type=Path)
    capture, rows = parser.parse_args().capture, {}
    for row in ROWS:
        # A process each, as a row changes the stages' default options.
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(reconstruct, capture, Path(folder), row).result()
            scorer = [sys.executable, "-m", "benchmarks.score", capture, folder, "--only", "asset"]
            figures = json.loads(subprocess.check_output(scorer).splitlines()[-1])["asset"]
        rows[row] = {name: figures[name] for name in SHOWN}
    print(table(f"`{capture.resolve().name}`, `draft`", rows), flush=True)


if __name__ == "__main__":
    main()

"""Drive a real Blender window from photos to an exported file, and save a screenshot of each state of the panel.

    python scripts/window [--blender BLENDER] [--engine PYTHON] [--preset draft] [--result FOLDER]
                          [--photos FOLDER --not-subject X Y [--earlier FOLDER]] [--grab PROGRAM] [-o FOLDER]

Run it with the Python of the tests, which builds the zip. Blender gets a throw-away profile.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

HERE = Path(__file__).resolve().parent
SECONDS = 3600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--blender", default="blender", help="Blender 4.3 or newer")
    parser.add_argument("--engine", default=sys.executable, help="A Python with the engine's packages")
    parser.add_argument("--preset", default="draft", help="The quality of the reconstruction")
    parser.add_argument("--result", type=os.path.abspath, help="A result of the sample: import it, and run no engine")
    parser.add_argument("--photos", type=os.path.abspath, help="Take these through Review, in place of the sample")
    spot = "An object to click away in the first of those photos: shares of its width and height, from the top left"
    parser.add_argument("--not-subject", type=float, nargs=2, metavar=("X", "Y"), help=spot)
    parser.add_argument("--earlier", type=os.path.abspath, help="A review of those photos, whose poses are used again")
    parser.add_argument("--grab", help="A program that saves the screen as the PNG it is given; needed under Xvfb")
    parser.add_argument("-o", "--output", type=Path, default=HERE.parents[1] / "results" / "window")
    options = parser.parse_args()
    if bool(options.photos) != bool(options.not_subject):
        parser.error("--photos and --not-subject go together")
    output = options.output.resolve()
    output.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(prefix="flashscan-window-") as name:
        scratch = Path(name)
        (scratch / "profile").mkdir()
        subprocess.run([sys.executable, HERE.parent / "build_extension.py", "-o", scratch / "addon.zip"], check=True)
        plan = vars(options) | {"scratch": name, "output": str(output)}
        command = [
            options.blender,
            "--factory-startup",
            "--enable-event-simulate",
            "--window-geometry",
            "0",
            "0",
            "1600",
            "1000",
        ]
        command += ["--python-exit-code", "1", "--python", HERE / "tour.py", "--", json.dumps(plan)]
        environment = os.environ | {"BLENDER_USER_RESOURCES": str(scratch / "profile"), "PYTHONUNBUFFERED": "1"}
        environment |= dict.fromkeys(["TMPDIR", "TEMP", "TMP"], name)  # Quitting replaces the quit.blend in there.
        with (output / "blender.txt").open("wb") as log:
            blender = subprocess.run(command, env=environment, stdout=log, stderr=subprocess.STDOUT, timeout=SECONDS)
        printed = (output / "blender.txt").read_text(errors="replace")
        if fault := _fault(blender.returncode, printed, scratch):
            sys.exit(f"{printed[-4000:]}\nFAILED: {fault}. See {output / 'blender.txt'}.")
    print(f"Passed. The screenshots are in {output}.")


def _fault(status: int, printed: str, scratch: Path) -> str | None:
    if status:
        return f"Blender ended with status {status}"
    if "Traceback" in printed:  # Blender only prints the errors of panels, timers and draw handlers.
        return "Blender printed a traceback"
    if not (scratch / "finished").exists():
        return "Blender quit before the tour was over"
    for run in (scratch / "results").glob("sample-*"):  # The tour quits in the middle of a job.
        try:
            FileLock(run / ".lock").acquire(blocking=False)
        except Timeout:
            return f"an engine is still running in {run.name}"
    return None


if __name__ == "__main__":
    main()

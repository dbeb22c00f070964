"""The command line. A command's module is imported only when it runs, so help and usage errors are instant."""

import argparse
import io
import json
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NoReturn

from .commands.stopping import stoppable
from .commands.threads import yield_to_others
from .formats.cpp_runtime import explaining_cpp_runtime
from .formats.errors import InputError
from .formats.settings import Settings, flag

SAMPLE = Path(__file__).resolve().parent.parent / "sample"
SETTINGS = {setting.name: setting for setting in fields(Settings)}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # Before Python 3.14, -1e-05 passes for an option.

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 2 bad input or usage, 1 anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A Windows pipe cannot encode every file name.
    options = build_parser().parse_args(arguments)
    if arguments is None:  # The process is ours.
        yield_to_others()
    try:
        with stoppable(), explaining_cpp_runtime():
            return options.run(options) or 0
    except InputError as error:
        print(f"flashscan: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        print(f"flashscan: Stopped. {stop}".rstrip(), file=sys.stderr)
        return 1


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="flashscan", description="Meshes with a few editable materials, from flash photos.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Any, help: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=help, description=help)
        subparser.set_defaults(run=run)
        return subparser

    capture_help = "A folder of photos, with or without poses and masks, a zip file of one, or a video"
    reconstruct = command("reconstruct", _reconstruct, "Make meshes and materials from a capture")
    reconstruct.add_argument("capture", type=Path, metavar="CAPTURE", help=capture_help)
    sample = command("sample", _reconstruct, "Reconstruct the built-in sample capture")
    sample.set_defaults(capture=SAMPLE)
    for subparser in (reconstruct, sample):
        _add_job_options(subparser)

    render = command("render", _render, "Draw a result's surfels from other cameras, under a moved light")
    render.add_argument("result", type=Path, metavar="OUT", help="A result folder")
    render.add_argument("--cameras", type=Path, required=True, metavar="TRANSFORMS.json", help="The views to draw")
    render.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="The folder for the pictures")
    render.add_argument("--passes", action="store_true", help="Also write normals, depth and materials as .npz")
    _add_setting(render, SETTINGS["device"])

    check = command("check", _check, "Say what a capture holds and what is wrong with it, without fitting")
    check.add_argument("capture", type=Path, metavar="CAPTURE", help=capture_help)
    check.add_argument("--json", action="store_true", help="Print the findings as JSON")

    command("doctor", _doctor, "Say which device will be used, and why the others will not")
    compiling = command("compile", _compile, "Compile the kernels now, so that no reconstruction waits for that")
    compiling.add_argument("--progress-file", type=Path, metavar="FILE", help="Keep the progress here, as JSON")
    segmenter = command("install-segmenter", _install_segmenter, "Get the model that finds a turned or flipped subject")
    from_help = "Copy its model.safetensors from here, in place of downloading it from the Hugging Face hub"
    segmenter.add_argument("--from", type=Path, dest="folder", metavar="FOLDER", help=from_help)
    return parser


def _add_job_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="The result folder")
    for setting in SETTINGS.values():
        _add_setting(parser, setting)
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="Continue an interrupted job with the same settings")
    earlier.add_argument("--overwrite", action="store_true", help="Replace the result or interrupted job in OUT")
    redo = "Keep the fit in OUT and run again from this stage on. --texture-size may differ, and for mesh --faces"
    earlier.add_argument("--redo", choices=["mesh", "textures"], help=redo)
    earlier.add_argument("--review", action="store_true", help="Stop before the fit, and show the masks in OUT/review")
    follow = "With --review: keep following OUT/corrections.json, until it has not changed for this long"
    parser.add_argument("--follow", type=float, default=0.0, metavar="SECONDS", help=follow)
    corrections = "Use these clicks, photos to leave out and box in place of OUT/corrections.json, and keep them there"
    parser.add_argument("--corrections", type=Path, metavar="FILE", help=corrections)
    parser.add_argument("--progress-file", type=Path, metavar="FILE", help="Keep the job's progress here, as JSON")
    how = "Show progress as text, or as one line of JSON for each message on standard output"
    parser.add_argument("--progress", choices=["text", "json"], default="text", help=how)
    parser.add_argument("--preview", action="store_true", help="Keep the surfels so far in OUT, for Blender to show")


def _add_setting(parser: argparse.ArgumentParser, setting: Field[Any]) -> None:
    about = setting.metadata
    options: dict[str, Any] = {"default": setting.default, "help": about["help"]}
    if "choices" in about:
        choices = "; ".join(f"{value}: {text}" for value, text in about["choices"].items())
        options["choices"] = list(about["choices"])
        options["help"] += f" (default {setting.default}). {choices}"
    elif "parts" in about:
        options |= {"type": float, "nargs": len(about["parts"]), "metavar": tuple(map(str.upper, about["parts"]))}
    elif "file" in about:
        options |= {"type": lambda text: text and os.path.abspath(text), "metavar": "FILE"}
    elif isinstance(setting.default, bool):
        options |= {"action": "store_true"}
    else:
        options |= {"type": type(setting.default), "metavar": "N"}
    options["help"] = options["help"].replace("%", "%%")  # argparse formats it
    parser.add_argument(flag(setting.name), **options)


def _reconstruct(options: argparse.Namespace) -> None:
    from .commands.displays import TextDisplay, print_json, review_summary, summary
    from .commands.job import Job
    from .commands.running import run_job
    from .commands.tracker import Tracker

    file, as_json = options.progress_file, options.progress == "json"
    if file and file.resolve().is_relative_to(options.capture.resolve()):
        raise InputError(file, "lies inside the capture, which is only ever read", "Choose a place beside it.")
    tracker, job = Tracker(file, listener=print_json if as_json else TextDisplay()), None
    try:
        with tracker, stoppable(), explaining_cpp_runtime():  # again, so that the tracker too sees what they rename
            settings = Settings(**{name: getattr(options, name) for name in SETTINGS})
            names = "resume", "overwrite", "redo", "preview", "review", "follow", "corrections"
            job = Job(options.capture, options.output, settings, **{name: getattr(options, name) for name in names})
            report = run_job(job, tracker)
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(f"To continue, {job.again(tracker.has_capture)}." if job else "") from stop
    told = review_summary if job.review else summary
    outcome = told(report, job.folder) if report else f"{job.folder} is already finished."
    print(outcome, file=sys.stderr if as_json else sys.stdout)


def _render(options: argparse.Namespace) -> None:
    from .commands.render import render

    render(options.result, options.cameras, options.output, passes=options.passes, device=options.device)


def _check(options: argparse.Namespace) -> None:
    from .capture.checks.precheck import check_capture

    found = check_capture(options.capture)
    lines = ["{photos} photos, {posed} posed, {masked} masked".format(**found)]
    lines += [f"Warning: {warning}" for warning in found["warnings"]] + found["notes"]
    print(json.dumps(found, indent=1) if options.json else "\n".join(lines))


def _compile(options: argparse.Namespace) -> None:
    from .commands.compiling import compile_kernels
    from .commands.displays import TextDisplay
    from .commands.tracker import Tracker

    with Tracker(options.progress_file, listener=TextDisplay()) as tracker, stoppable():
        compile_kernels(SAMPLE, tracker.stage("Compiling", 1.0, estimate=False))
    print("The kernels are compiled.")


def _install_segmenter(options: argparse.Namespace) -> None:
    from .segmentation.weights import install_weights

    print(f"The segmenter is installed: {install_weights(options.folder)}")


def _doctor(options: argparse.Namespace) -> int:
    from .commands.doctor import doctor

    return 0 if doctor() else 1

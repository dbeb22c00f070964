"""Running one command of a recipe, and wording its failure."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress

from ...engine.formats.cpp_runtime import RUNTIME
from ..environment import Site
from .meter import Meter
from .recipe import Command

_INTERVAL = 0.5  # seconds between measurements, at least
# These would send the packages elsewhere than into the environment.
_MISLEADING = ("PIP_TARGET", "PIP_PREFIX", "PIP_ROOT", "PIP_PYTHON", "PYTHONHOME", "PYTHONPATH", "VIRTUAL_ENV")
_KNOWN_CAUSES = {
    r"No space left|not enough space|Disk quota": "the disk is full. Free some space, then install again.",
    r"ensurepip is not": "Blender's Python cannot make environments. Install your system's python3-venv package.",
    r"Long Path support": "a path is too long. Enable long paths in Windows, then install again.",
    r"NewConnectionError|ProxyError|SSLError|Timeout(Error)?\b|timed out|Connection (broken|reset)|dns error": (
        "the server cannot be reached. Check the connection and any proxy, then install again."
    ),
}


class Failure(Exception):
    """With the cause and the cure, for the user."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


def run(command: Command, site: Site, meter: Meter) -> str:
    """Returns what the command printed, which also goes to the log as it comes."""
    print("$", *command.words, flush=True)
    variables = {name: text for name, text in os.environ.items() if name not in _MISLEADING}
    # The system's temporary folder is often too small for a CUDA torch.
    variables |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(site.temporary))
    variables |= {"PIP_CACHE_DIR": str(site.downloads), "PIP_USER": "0", **command.variables}
    file, printed = site.temporary / "output.txt", b""
    meter.measure(command.stage)
    with file.open("wb") as output, file.open("rb") as reader:
        try:
            process = subprocess.Popen(command.words, stdout=output, stderr=subprocess.STDOUT, env=variables)
        except OSError as error:
            raise Failure(f"{command.stage} failed: {command.words[0]} cannot be started ({error.strerror}).") from None
        try:
            pause = _INTERVAL
            while True:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(pause)
                printed += (news := reader.read())
                sys.stdout.write(news.decode(errors="replace"))
                if process.returncode is not None:
                    break
                started = time.monotonic()
                unpacking = b"Installing collected packages" in printed
                meter.measure(command.stage.replace("Installing", "Unpacking") if unpacking else command.stage)
                pause = max(_INTERVAL, 20 * (time.monotonic() - started))  # An environment has 30,000 files.
        finally:
            process.kill()
            process.wait()
    text = printed.decode(errors="replace")
    if process.returncode:
        raise Failure(f"{command.stage} failed: {cause(text, process.returncode)}", text)
    return text


def cause(output: str, status: int) -> str:
    if runtime := re.search(rf"(?m)^{re.escape(RUNTIME)}: .*\S", output):  # as the engine's own test words it
        return runtime[0]
    for pattern, words in _KNOWN_CAUSES.items():
        if re.search(pattern, output):
            return words
    if missing := re.search(r"requirement (\S+) \(from versions: none", output):
        return f"the server does not offer {missing[1]}. Check any proxy or mirror, then install again."
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    # The first complaint is the cause, the rest are its consequences.
    complaints = [line for line in lines if re.search(r"(?i)\berror( \w+)?:|cannot be loaded", line)]
    line = (complaints or lines[-1:] or [f"it ended with status {status}"])[0]
    return re.sub(r"(?i)^error: ", "", line)[:300].rstrip(".") + "."

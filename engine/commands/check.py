"""`flashscan check`: what a capture holds, before any long work."""

import json
from pathlib import Path

from ..capture.checks.precheck import check_capture


def check(capture: Path, *, as_json: bool) -> None:
    found = check_capture(capture)
    if as_json:
        print(json.dumps(found, indent=1))
        return
    print("{photos} photos, {posed} posed, {masked} masked".format(**found))
    for warning in found["warnings"]:
        print(f"Warning: {warning}")

"""`python FOLDER describe` prints what this computer has; `python FOLDER install|remove ORDER.json` does that."""

import importlib
import sys
import types
from pathlib import Path

if __name__ == "__main__":
    # The add-on's folder is not on the path, and may have any name.
    package = sys.modules["flashscan"] = types.ModuleType("flashscan")
    package.__path__ = [str(Path(__file__).parents[2])]
    sys.exit(importlib.import_module("flashscan.backend.installer.program").main(*sys.argv[1:]))

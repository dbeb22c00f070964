"""The command line, as `python -m flashscan` or, with nothing installed, as `python FOLDER/__main__.py`."""

import importlib
import importlib.util
import sys
from pathlib import Path


def _load_folder_as_package() -> None:
    folder = Path(__file__).resolve().parent
    # Python put the folder on the path, where `engine` and `scene` would hide other people's packages.
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != folder]
    spec = importlib.util.spec_from_file_location("flashscan", folder / "__init__.py")
    assert spec and spec.loader
    package = sys.modules["flashscan"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)


if not __package__:
    _load_folder_as_package()
if __name__ == "__main__":
    sys.exit(importlib.import_module(".engine.cli", __package__ or "flashscan").main())

import atexit
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import flashscan
import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if Path(flashscan.__file__).resolve().parent != ROOT:
        raise pytest.UsageError(f"`import flashscan` is not this checkout but {flashscan.__file__}")
    # Set before any test imports bpy, so that none can touch the developer's own Blender profile.
    profile = tempfile.TemporaryDirectory(prefix="flashscan-blender-", ignore_cleanup_errors=True)
    config.add_cleanup(profile.cleanup)
    os.environ["BLENDER_USER_RESOURCES"] = profile.name


def pytest_sessionstart(session):
    atexit.register(_leave_blender_behind, session)  # Registered first, so it runs last.


def _leave_blender_behind(session):
    """Blender 4.5's module hangs at exit whenever Python has not freed it, which is a matter of chance."""
    if "bpy" in sys.modules:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(session.exitstatus)


@pytest.fixture(scope="session")
def checkout():
    return ROOT


@pytest.fixture(scope="session")
def run_python():
    def run(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)

    return run

import os
import shutil
import subprocess
import sys

import pytest
from flashscan.engine.jit import kernels as jit

KERNEL = """
from numba import prange
from .inner.steps import STEP
from .kernels import kernel

@kernel
def total():
    result = 0
    for _ in prange(3):
        result += STEP
    return result

print(total(), sum(total.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that reads a constant two imports away; gives its result and whether it came from the cache."""
    (tmp_path / "package" / "inner").mkdir(parents=True)
    shutil.copy(jit.__file__, tmp_path / "package")
    (tmp_path / "package" / "main.py").write_text(KERNEL)
    (tmp_path / "package" / "inner" / "steps.py").write_text("from ..constants import STEP")

    def run(step, **variables):
        (tmp_path / "package" / "constants.py").write_text(f"STEP = {step}")
        environment = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
        return subprocess.check_output(
            [sys.executable, "-B", "-m", "package.main"], cwd=tmp_path, env=environment, text=True
        ).split()

    return run


def test_the_cache_lasts_until_an_imported_source_changes(run, tmp_path):
    assert run(1) == ["3", "0"]
    (tmp_path / "package" / "unrelated.py").write_text("STEP = 5")
    assert [run(1), run(2)] == [["3", "1"], ["6", "0"]]


def test_kernels_run_where_nothing_can_be_written(run, tmp_path):
    blocked = tmp_path / "package" / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even an administrator
    assert run(1, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["3", "0"]

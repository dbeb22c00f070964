import os
import subprocess
import sys

import cv2
import numba
import pytest
import torch
from flashscan.engine.commands.threads import NICENESS, limited_threads
from flashscan.engine.jit.threads import thread_count
from threadpoolctl import threadpool_info, threadpool_limits


def counts():
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return [thread_count(), cv2.getNumThreads(), numba.get_num_threads(), torch.get_num_threads(), max(blas)]


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        yield


def test_one_limit_holds_for_every_library_and_is_lifted_again(two_blas_threads):
    usual = counts()
    with limited_threads(1):
        assert counts() == [1] * 5
    assert counts() == usual
    with limited_threads(1000):
        assert counts() == [*usual[:4], 1]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has priority classes")
def test_the_command_line_gives_way_before_numpy_loads():
    script = """
import os, sys
from flashscan.engine import cli
names = "OMP_WAIT_POLICY", "KMP_BLOCKTIME"
cli._doctor = lambda _: print(os.nice(0), *map(os.getenv, names), "numpy" in sys.modules)
cli.main()
"""
    variables = {name: value for name, value in os.environ.items() if name != "OMP_WAIT_POLICY"} | {
        "KMP_BLOCKTIME": "7"
    }
    words = subprocess.check_output([sys.executable, "-c", script, "doctor"], env=variables, text=True).split()
    assert words == [str(max(NICENESS, os.nice(0))), "PASSIVE", "7", "False"]

"""Shape that no outline shows: the plain inside of a white cup, and the grained inside of a bowl.

`python -m benchmarks.scenes hollows NEW_FOLDER` renders the capture.
"""

from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def scored(reconstruct_and_score):
    return reconstruct_and_score(Path(__file__).parent / "hollows", "--only", "asset", preset="draft")


@pytest.fixture(scope="module")
def asset(scored):
    return scored["asset"]


def test_it_is_called_good(scored):
    assert scored["report"]["verdict"]["grade"] == "good" and scored["report"]["light"] == "flash"


def test_both_are_hollow_to_their_floors(asset):
    assert asset["depth_match"] > 0.82  # 0.89 today. The cup's inside is a fifth of the pixels, so its lid fails.


def test_the_normals(asset):
    assert asset["normal_degrees"] < 6


def test_print_and_grain_are_sharp(asset):
    assert asset["detail"] > 0.88  # 0.95 today


def test_the_glaze_is_glossy_and_one_material(asset):
    assert asset["roughness_error"] < 0.03 and asset["materials"] == 2  # 0.01 today

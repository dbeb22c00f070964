"""The sample at `draft` stays as good as it is.

Another CPU rounds differently, which acts much like another seed, so each limit leaves room. The comments give seed 0.
"""

import pytest
from flashscan.engine.cli import SAMPLE


@pytest.fixture(scope="module")
def figures(reconstruct_and_score):
    return reconstruct_and_score(SAMPLE, preset="draft")


def test_the_asset_looks_like_the_scene(figures):
    assert figures["asset"]["psnr"] > 34.5  # 35.1 to 36.7, by seed and CPU: the gold knot's highlights decide


def test_the_normals_of_the_asset(figures):
    assert figures["asset"]["normal_degrees"] < 1.38  # 1.23


def test_the_normals_of_the_surfels(figures):
    """Meshing hides much of what is wrong with a fit."""
    assert figures["surfels"]["normal_degrees"] < 3.8  # 3.52


def test_the_colours(figures):
    assert figures["asset"]["color_delta_e"] < 1.5  # 0.70


def test_the_five_materials_are_found(figures):
    asset = figures["asset"]
    assert asset["materials"] == 5
    assert asset["purity"] > 0.99 and asset["unity"] > 0.97
    assert asset["roughness_error"] < 0.035 and asset["metallic_error"] < 0.03  # 0.009 and under 0.01

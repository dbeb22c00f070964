"""The sample at `draft` stays as good as it is.

Another CPU rounds differently, which acts much like another seed, so each limit lies clear of seeds 0 to 2. The
comments give their range, then seed 0 without the slope loss, and without bounce light. Those two must keep failing.
All were measured with the surfels starting on the visual hull.
"""

import pytest
from flashscan.engine.cli import SAMPLE


@pytest.fixture(scope="module")
def figures(reconstruct_and_score):
    return reconstruct_and_score(SAMPLE, preset="draft")


def test_the_asset_looks_like_the_scene(figures):
    assert figures["asset"]["psnr"] > 35.2  # 35.8 to 36.4; 35.7; 33.7


def test_the_normals_of_the_asset(figures):
    assert figures["asset"]["normal_degrees"] < 1.48  # 1.35 to 1.40; 1.52; 1.67


def test_the_normals_of_the_surfels(figures):
    """Meshing hides much of what is wrong with a fit."""
    assert figures["surfels"]["normal_degrees"] < 3.8  # 3.45 to 3.59; 3.97; 3.73


def test_the_colours(figures):
    assert figures["asset"]["color_delta_e"] < 2.15  # 1.65 to 1.95; 1.72; 2.68


def test_the_five_materials_are_found(figures):
    asset = figures["asset"]
    assert asset["materials"] in (5, 6)  # Some seeds split off 1% of the pixels as a sixth.
    assert asset["purity"] > 0.99 and asset["unity"] > 0.97
    assert asset["roughness_error"] < 0.035 and asset["metallic_error"] < 0.03  # up to 0.024 and 0.011

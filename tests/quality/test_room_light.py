"""The sample's objects by a window, with no flash, through a whole reconstruction."""

import pytest


@pytest.fixture(scope="module")
def scored(reconstruct_and_score, run_python, checkout, tmp_path_factory):
    capture = tmp_path_factory.mktemp("room") / "capture"
    size = "--width", 128, "--views", 32, "--samples", 8
    made = run_python("-m", "benchmarks.scenes", "sample", capture, "--room-light", *size, cwd=checkout)
    assert made.returncode == 0, made.stderr
    settings = {"preset": "draft", "steps": 300, "faces": 8000, "pictures": "rendered"}
    return reconstruct_and_score(capture, "--only", "asset", **settings)


def test_the_shading_stays_out_of_the_colours(scored):
    assert scored["asset"]["color_delta_e"] < 8


def test_materials_are_parted_by_colour(scored):
    assert scored["asset"]["purity"] > 0.9 and scored["asset"]["materials"] <= 7


def test_no_finish_is_invented(scored):
    report = scored["report"]
    assert report["light"] == "ordinary"
    assert sum("gloss and metal" in warning for warning in report["warnings"]) == 1
    for material in report["materials"]:
        assert (material["roughness"], material["metallic"]) == (0.5, 0) and "satin" not in material["name"]

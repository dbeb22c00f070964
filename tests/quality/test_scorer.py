"""The scorer, on the true views of `hollows` with known faults put in."""

from pathlib import Path

import numpy as np
import pytest
from flashscan.benchmarks.metrics import compare, read_true_views, subject_size
from flashscan.benchmarks.tables import PAGE, table, with_table
from flashscan.engine.formats.srgb import linear_to_srgb, srgb_to_linear
from scipy.ndimage import gaussian_filter

CUP, BOWL = 1, 2


@pytest.fixture(scope="module")
def views():
    return read_true_views(Path(__file__).parent / "hollows" / "transforms_test.json")


def spoiled(views, **changes):
    return compare(
        views, [view.passes | {name: change(view.passes) for name, change in changes.items()} for view in views]
    )


def cup_share(views):
    return np.mean(np.concatenate([view.passes["basis"][view.inside] for view in views]) == CUP)


def test_the_truth_is_perfect_however_its_materials_are_numbered(views):
    figures = spoiled(views, basis=lambda passes: 2 - passes["basis"])
    assert figures.pop("psnr") > 100
    errors = dict.fromkeys(["normal_degrees", "color_delta_e", "roughness_error", "metallic_error"], 0)
    shares = dict.fromkeys(["outline_iou", "purity", "unity", "depth_match", "detail"], 1)
    assert figures == pytest.approx(errors | shares | {"materials": 2}, abs=1e-4)


def test_a_blur_has_little_detail(views):
    assert spoiled(views, base_color=lambda passes: gaussian_filter(passes["base_color"], (3, 3, 0)))["detail"] < 0.3


def test_true_points_lie_on_the_modelled_cup(views):
    for view in views:
        points = view.points()[view.passes["basis"][view.inside] == CUP]
        radii = np.hypot(*(points[:, :2] - (-0.48, 0.2)).T)[abs(points[:, 2] - 0.5) < 0.15]
        assert np.minimum(abs(radii - 0.32), abs(radii - 0.4)).max() < 0.005  # the inner or the outer wall


def test_errors_are_measured_in_their_units(views):
    def tilted(passes):
        normal = passes["normal"] / np.linalg.norm(passes["normal"], axis=-1, keepdims=True).clip(min=1e-9)
        side = np.cross(normal, (0.3, 0.5, 0.8))
        return normal + np.tan(np.radians(7)) * side / np.linalg.norm(side, axis=-1, keepdims=True).clip(min=1e-9)

    figures = spoiled(
        views,
        normal=tilted,
        roughness=lambda passes: passes["roughness"] - 0.1,
        metallic=lambda passes: passes["basis"] == CUP,
        base_color=lambda passes: 0.9 * passes["base_color"],
    )
    assert figures["normal_degrees"] == pytest.approx(7)
    assert figures["roughness_error"] == pytest.approx(0.1)
    assert figures["metallic_error"] == pytest.approx(cup_share(views))
    assert 1.5 < figures["color_delta_e"] < 3


def test_psnr_is_in_srgb_over_the_whole_picture(views):
    def off_by_a_hundredth(passes):
        display = linear_to_srgb(passes["rgb"])
        return srgb_to_linear(display + np.where(display > 0.5, -0.01, 0.01))

    figures = spoiled(views, rgb=off_by_a_hundredth, alpha=lambda passes: np.ones_like(passes["alpha"]))
    assert figures["psnr"] == pytest.approx(40, abs=0.01)
    assert figures["outline_iou"] == pytest.approx(np.mean([view.passes["alpha"] > 0.5 for view in views]))


def test_depth_must_be_right_to_a_hundredth_of_the_subject(views):
    size = subject_size(views)
    figures = spoiled(
        views, depth=lambda passes: passes["depth"] + size * np.where(passes["basis"] == CUP, 0.009, -0.011)
    )
    assert figures["depth_match"] == pytest.approx(cup_share(views))


def test_merged_materials_lower_purity_and_split_ones_unity(views):
    cup = cup_share(views)
    merged = spoiled(views, basis=lambda passes: 0 * passes["basis"])
    assert [merged[name] for name in ("materials", "purity", "unity")] == pytest.approx([1, max(cup, 1 - cup), 1])
    split = spoiled(views, basis=lambda passes: passes["basis"] + (passes["basis"] == BOWL) * (np.arange(200) % 2))
    assert [split[name] for name in ("materials", "purity", "unity")] == pytest.approx([3, 1, (1 + cup) / 2], abs=0.01)


@pytest.mark.parametrize("name", ["asset", "surfels", "cost", "ablation-shape"])
def test_a_table_replaces_the_last_one_in_the_docs(name):
    page, content = PAGE.read_text("utf-8"), table("Asset", {"a": {"psnr": 30.04}, "b": {"materials": 5.0}})
    assert content == "| Asset | PSNR | Materials |\n| --- | --- | --- |\n| a | 30.0 |  |\n| b |  | 5 |"
    rewritten = with_table(with_table(page, name, "| stale |"), name, content)
    assert rewritten == with_table(page, name, content) and content in rewritten and "| stale |" not in rewritten
    with pytest.raises(ValueError, match="once each"):
        with_table(page, "unknown", content)

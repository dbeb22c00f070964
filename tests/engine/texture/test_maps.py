import itertools

import cv2
import numpy as np
import pytest
from flashscan.engine.geometry.triangles import dot, unit_vectors
from flashscan.engine.texture.surfels import repainted

WHITE, BLUE, INK = (0.7, 0.68, 0.62), (0.03, 0.1, 0.45), (0.04, 0.04, 0.04)
GOLD, RED = (0.9, 0.65, 0.25), (0.5, 0.03, 0.02)


def where(condition, chosen, otherwise):
    return np.where(condition[:, None], chosen, otherwise)


def in_stripe(points):
    return np.abs(points[:, 2] - 0.3) < 0.08


def in_print(points):
    """Dots about one of the fit's pixels across."""
    return (np.sin(70 * points).prod(1) > 0.15) & (points[:, 2] > 0.45) & (points[:, 0] > 0)


def glazed(points):
    color = where(in_stripe(points), BLUE, where(in_print(points), INK, WHITE))
    return np.column_stack([color, np.tile([0.2, 0], (len(points), 1))]), points


@pytest.fixture(scope="module")
def mug(solve):
    """As a phone shoots it, with poses that are off by half a pixel. The fit has missed its print and its gloss."""
    fit = [(*WHITE, 1.0, 0), (*BLUE, 0.7, 0)]
    return solve(glazed, fit, in_stripe, (0.15, 0.1, 0), shake=0.5, camera_curve=lambda x: 1.25 * x / (1 + 0.6 * x))


def test_a_glaze_with_a_stripe_and_a_print_is_one_glossy_material(mug):
    assert mug.asset.textured.tolist() == [True] and mug.asset.finish_map is None
    assert mug.asset.materials[0, 3:] == pytest.approx([0.2, 0], abs=0.03)


def test_print_that_the_fit_could_not_see_is_sharp(mug):
    printed = (mug.points[:, 2] > 0.5) & (mug.points[:, 0] > 0.05)
    assert np.corrcoef(mug.material[printed, 1], mug.true[printed, 1])[0, 1] > 0.85


def test_photos_that_are_out_of_focus_do_not_fade_the_print(solve):
    blurs = itertools.cycle([0.1, 2.0])
    ball = solve(glazed, [(*WHITE, 0.2, 0)], camera_curve=lambda x: cv2.GaussianBlur(x, (0, 0), next(blurs)))
    printed = (ball.points[:, 2] > 0.5) & (ball.points[:, 0] > 0.05)
    found, true = (x[printed, 1] / x[printed, 1].mean() for x in (ball.material, ball.true))
    assert np.polyfit(true, found, 1)[0] > 0.6


@pytest.mark.parametrize(("ink", "ground"), [(INK, (*WHITE, 0.5, 0)), (RED, (*GOLD, 0.4, 1))])
def test_a_small_logo_on_a_plain_material_is_kept(solve, ink, ground):
    def on_logo(points, radius=0.06):
        return np.linalg.norm(points - [0.6, 0, 0.8], axis=1) < radius

    ball = solve(lambda p: (where(on_logo(p), (*ink, 0.5, 0), ground), p), [ground], flash_watts=260.0)
    assert np.abs(ball.material[on_logo(ball.points, 0.04)][:, [0, 1, 2, 4]] - (*ink, 0)).max() < 0.06
    assert np.quantile(np.abs(ball.material[~on_logo(ball.points, 0.1), :3] / ground[:3] - 1), 0.95) < 0.1


def test_print_is_not_embossed(mug):
    assert mug.normal_degrees < 1.6


def test_neither_highlight_nor_tone_curve_stays_in_the_colour(mug):
    plain = (mug.points[:, 2] > 0.45) & (mug.points[:, 0] < -0.05)
    white = np.median(mug.material[plain, :3], 0)
    assert np.abs(mug.material[plain, :3] / white - 1).max() < 0.1
    blue = np.median(mug.material[np.abs(mug.points[:, 2] - 0.3) < 0.05, :3], 0)
    assert blue / white == pytest.approx(np.divide(BLUE, WHITE), abs=0.035)


def test_the_flash_is_found_where_its_highlights_are(mug):
    assert mug.asset.flash_offset == pytest.approx([0.15, -0.2, 0], abs=0.05)


def worn(points):
    """Brown varnish over fine bumps, dull where y > 0."""
    bumps = 0.12 * np.sin(35 * points)
    normal = unit_vectors(points + bumps - points * dot(bumps, points)[:, None])
    return where(points[:, 1] > 0, (0.3, 0.15, 0.06, 0.55, 0), (0.3, 0.15, 0.06, 0.28, 0)), normal


@pytest.fixture(scope="module")
def varnish(solve):
    return solve(worn, [(0.3, 0.15, 0.06, 0.6, 0)])


def test_relief_goes_into_the_normals_and_not_into_the_colour(varnish):
    assert np.degrees(np.arccos(dot(varnish.points, varnish.true_normal))).mean() > 6
    assert varnish.normal_degrees < 2.5 and varnish.asset.detail_map is None


def test_roughness_varies_within_a_material_and_relief_does_not_raise_it(varnish):
    dull, glossy = (np.median(varnish.material[side * varnish.points[:, 1] > 0.15, 3]) for side in (1, -1))
    assert glossy == pytest.approx(0.28, abs=0.05)
    assert dull == pytest.approx(0.55, abs=0.13)  # A broad highlight is faint, and little evidence.
    assert (varnish.asset.finish_map[..., 2] == 255).all()  # or the artist's Metallic slider would do nothing


def test_a_duller_patch_in_the_same_colour_is_wear_and_no_material(solve):
    def patch(points):
        return points @ (0, 0.6, 0.8) > 0.8

    def lacquer(points):
        return where(patch(points), (*RED, 0.33, 0), (*RED, 0.21, 0)), points

    ball = solve(lacquer, [(*RED, 0.21, 0), (*RED, 0.33, 0)], patch)
    assert len(ball.asset.materials) == 1
    assert np.median(ball.material[patch(ball.points), 3]) > np.median(ball.material[~patch(ball.points), 3]) + 0.05


def labelled(points):
    paint = (np.sin(25 * points[:, 0]) > 0.3) & (np.abs(points[:, 2] - 0.5) < 0.2) & (points[:, 1] > 0)
    return where(paint, (*RED, 0.45, 0), (*GOLD, 0.4, 1)), points


@pytest.fixture(scope="module")
def tin(solve):
    return solve(labelled, [(0.5, 0.36, 0.14, 0.47, 1)], flash_watts=260.0)


def test_paint_on_metal_gets_a_metallic_map(tin):
    paint = tin.true[:, 4] == 0
    assert tin.material[paint, 4].mean() < 0.2 and tin.material[~paint, 4].mean() > 0.97
    assert np.median(tin.material[paint, :3], 0) == pytest.approx(RED, abs=0.05)
    assert np.median(tin.material[~paint, :4], 0) == pytest.approx([*GOLD, 0.4], rel=0.08)


def test_the_surfels_get_the_assets_materials_and_maps(tin):
    model, uv = repainted(tin.model, tin.asset)
    assert model.bases.principled_values().numpy() == pytest.approx(tin.asset.materials)
    points = model.shapes.means.numpy()
    upper = points[:, 2] > 0.1
    assert np.corrcoef(model.materials()[upper, 4], labelled(points)[0][upper, 4])[0, 1] > 0.8
    assert uv == pytest.approx(tin.asset.uv[tin.asset.faces].mean(1), abs=1e-4)  # The vertices have moved a little.


def test_parts_of_another_finish_or_colour_stay_apart_and_plain(solve):
    parts = np.array([(*RED, 0.25, 0), (*RED, 0.7, 0), (*BLUE, 0.25, 0)])

    def part(points):
        return ((np.arctan2(points[:, 1], points[:, 0]) / np.pi + 1) * 1.4999).astype(int)

    solved = solve(lambda points: (parts[part(points)], points), parts, part, rendered=True, flash_watts=260.0)
    assert len(solved.asset.materials) == 3 and solved.asset.detail_map is None and solved.asset.finish_map is None
    assert np.median(np.abs(solved.material - solved.true), 0).max() < 0.02


def test_a_window_of_metal_that_the_fit_took_for_rubber_joins_the_metal(solve):
    parts = np.array([(*GOLD, 0.4, 1), (*INK, 0.7, 0)])

    def window(points):
        return points @ [0.8, 0, 0.6] > 0.96

    def sleeved(points):
        return parts[((points[:, 0] > 0) & ~window(points)).astype(int)], points

    solved = solve(sleeved, parts, lambda points: points[:, 0] > 0, rendered=True, flash_watts=260.0)
    assert solved.material[window(solved.points), 4].mean() > 0.8
    assert solved.material[solved.true[:, 4] == 0, 4].mean() < 0.03


def ribbed(points):
    """Matte and printed, with level ribs low down, where every photo is from above."""
    upwards = np.array([0, 0, 1]) - points * points[:, 2:]
    tilt = 0.25 * np.sin(90 * points[:, 2:]) * (points[:, 2:] < 0.4)
    color = where(in_print(points), INK, WHITE)
    return np.column_stack([color, np.tile([0.8, 0], (len(points), 1))]), unit_vectors(points + tilt * upwards)


def test_ribs_on_a_printed_material_leave_its_colour_even(solve):
    ball = solve(ribbed, [(*WHITE, 0.8, 0)], camera_curve=lambda x: cv2.GaussianBlur(x, (0, 0), 0.5))
    low = ball.points[:, 2] < 0.35
    assert ball.asset.textured[0] and ball.material[low, 1].std() < 0.0135 * ball.material[low, 1].mean()
    assert np.degrees(np.arccos(dot(ball.normal, ball.true_normal)[low].clip(-1, 1))).mean() < 2.3


def test_black_whose_highlight_is_a_little_too_bright_is_no_metal(solve):
    def heel(points):
        return np.tile((0.055, 0.055, 0.055, 0.6, 1), (len(points), 1)), points

    ball = solve(heel, [(0.055, 0.055, 0.055, 0.6, 0.5)], rendered=True, flash_watts=260.0)
    assert ball.asset.materials[:, 4].tolist() == [0]


def test_a_small_white_mark_on_a_dark_pattern_stays_white(solve):
    def from_mark(points):
        return np.linalg.norm(points - [0, 0.6, 0.8], axis=1)

    def marked(points):
        color = where(from_mark(points) < 0.04, WHITE, where(in_print(points), INK, RED))
        return np.column_stack([color, np.tile([0.8, 0], (len(points), 1))]), points

    ball = solve(marked, [(*RED, 0.8, 0)])
    assert ball.material[from_mark(ball.points) < 0.025, :3].mean(0) == pytest.approx(WHITE, abs=0.1)


def test_a_neighbours_colour_on_the_border_does_not_tint_a_swatch(solve):
    def capped(points):
        cap = np.multiply.outer(np.where(in_print(points), 0.3, 1), RED)
        color = where(points[:, 2] > 0.5, cap, WHITE)
        return np.column_stack([color, np.where(points[:, 2] > 0.5, 0.3, 0.8), 0 * points[:, 0]]), points

    ball = solve(capped, [(*WHITE, 0.8, 0), (*RED, 0.3, 0)], lambda p: p[:, 2] > 0.5)
    assert ball.asset.textured[1] and ball.asset.materials[1, :3] == pytest.approx(RED, abs=0.13)

"""A speckled ball is judged as it was solved, and with one thing wrong at a time."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from flashscan.engine.capture.views import PhotoSource
from flashscan.engine.texture.judging.comparison import compare_with_photos
from flashscan.engine.texture.judging.verdict import judge

CONFIRMED = {"confirmed": 0.9, "unexplained": 0.02}


def speckled(points):
    shade = 0.4 + 0.1 * np.sign(np.sin(9 * points + 3 * points[:, ::-1]).sum(1)) + 0.09 * np.sin(150 * points).sum(1)
    return np.column_stack([shade[:, None] * [1, 0.8, 0.6], np.tile([0.4, 0], (len(points), 1))]), points


@pytest.fixture(scope="module")
def ball(solve):
    return solve(speckled, [(0.35, 0.28, 0.21, 0.4, 0)], light_position=np.array([0.15, -0.2, 0]))


def verdict_of(asset, capture, shape=CONFIRMED):
    return judge(compare_with_photos(asset, capture), shape, capture)


def test_a_true_asset_is_good_whatever_the_exposure(ball):
    assert verdict_of(ball.asset, ball.capture).grade == "good"
    darker = replace(ball.asset, materials=ball.asset.materials * [0.5, 0.6, 0.7, 1, 1])
    assert verdict_of(darker, ball.capture).grade == "good"


def test_a_soft_texture_is_only_usable(ball):
    blurred = cv2.GaussianBlur(ball.asset.detail_map, (0, 0), len(ball.asset.detail_map) / 250)
    verdict = verdict_of(replace(ball.asset, detail_map=blurred), ball.capture)
    assert verdict.grade == "usable" and "softer" in verdict.text


def test_poses_that_belong_to_other_photos_fail(ball):
    views = list(ball.capture.photos.views.values())
    shifted = [replace(view, camera=views[index - 6].camera) for index, view in enumerate(views)]
    verdict = verdict_of(ball.asset, replace(ball.capture, views=shifted, photos=PhotoSource()))
    assert verdict.grade == "failed" and "poses" in verdict.text


def test_a_wrong_outline_fails_and_names_a_photo(ball):
    verdict = verdict_of(replace(ball.asset, positions=ball.asset.positions * [1, 1, 0.7]), ball.capture)
    assert verdict.grade == "failed" and "outline" in verdict.text and ".jpg" in verdict.text


@pytest.mark.parametrize(
    ("shape", "changes", "cause"),
    [
        ({"confirmed": 0.5, "unexplained": 0.3}, {}, "do not confirm 37%"),
        (CONFIRMED, {"left_out": 40}, "50% were left out"),
        (CONFIRMED, {"doubts": ["The lens is in doubt."]}, "The lens is in doubt."),
    ],
)
def test_what_renders_cannot_show_counts_too(ball, shape, changes, cause):
    verdict = verdict_of(ball.asset, replace(ball.capture, **changes), shape)
    assert verdict.grade == "usable" and cause in verdict.text

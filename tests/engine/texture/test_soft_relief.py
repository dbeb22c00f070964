"""A ball lit from one side, with ripples on one side and a print on the other."""

import numpy as np
import pytest
from flashscan.engine.geometry.triangles import dot, unit_vectors

CLAY = 0.45, 0.3, 0.2, 0.5, 0


def rippled(points):
    slope = 0.2 * np.sin(45 * points) * (points[:, :1] < 0)
    ink = (np.sin(45 * points).prod(1) > 0.1) & (points[:, 0] > 0)
    material = np.where(ink[:, None], (0.1, 0.07, 0.05, 0.5, 0), CLAY)
    return material, unit_vectors(points + slope - points * dot(slope, points)[:, None])


def tilts(ball, side):
    """Found and true, on the side where x has this sign."""
    own = side * ball.points[:, 0] > 0.1
    return [(normal - ball.points)[own].ravel() for normal in (ball.normal, ball.true_normal)]


@pytest.fixture(scope="module")
def turned(solve):
    return solve(rippled, [CLAY], window=lambda camera: np.array([0.8, -0.6, 0]) @ camera.rotation, shake=0.3)


def test_a_light_that_turns_shows_the_relief(turned):
    found, true = tilts(turned, -1)
    assert np.corrcoef(found, true)[0, 1] > 0.75
    assert 0.35 < np.polyfit(true, found, 1)[0] < 1.2


def test_print_is_not_embossed(turned):
    assert tilts(turned, 1)[0].std() < 0.3 * tilts(turned, -1)[0].std()


def test_under_a_light_that_stays_no_relief_is_invented(solve):
    ball = solve(rippled, [CLAY], window=lambda camera: np.array([0.6, 0, 0.8]), shake=0.3)
    assert np.abs(ball.asset.normal_map[..., :2] - 127.5).mean() < 1

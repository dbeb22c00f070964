import numpy as np
import pytest
from flashscan.engine.capture.views import Ground


def speckled(roughness):
    def surface(points):
        waves = np.random.default_rng(1).normal(0, 40, (3, 12))
        grey = 0.35 + 0.07 * np.sin(points @ waves).sum(1).clip(-4, 4)
        return np.column_stack([grey, grey, grey, np.tile([roughness, 0], (len(points), 1))]), points

    return surface


def rippled(points):
    """Up to a pixel of the photos off."""
    return 1 + 0.008 * np.sin(20 * points[:, 0])


def errors(asset):
    """From the true ball and from the given mesh, where the photos see it well."""
    points = asset.positions[asset.positions[:, 2] > 0.2]
    radius = np.linalg.norm(points, axis=1)
    return np.abs(radius - 1).mean(), np.abs(radius - rippled(points / radius[:, None])).mean()


def test_a_pattern_on_a_rough_surface_lessens_false_ripples(solve):
    ball = solve(speckled(0.8), [(0.35, 0.35, 0.35, 0.8, 0)], radius=rippled)
    assert errors(ball.asset)[0] < 0.85 * 0.008 * 2 / np.pi  # of their mean height
    assert ball.normal_degrees < 4.5  # 6.0 on the rippled mesh


def test_a_glossy_surface_keeps_its_shape(solve):
    ball = solve(speckled(0.25), [(0.35, 0.35, 0.35, 0.25, 0)], radius=rippled)
    assert errors(ball.asset)[1] == pytest.approx(0, abs=1e-6)


def test_what_lies_on_or_under_the_table_stays(solve):
    table = Ground(np.array([1.0, 0, 0]), 0.0, np.zeros(3))
    points = solve(speckled(0.8), [(0.35, 0.35, 0.35, 0.8, 0)], radius=rippled, ground=table).asset.positions
    radius = np.linalg.norm(points, axis=1)
    moved = np.abs(radius - rippled(points / radius[:, None]))
    assert moved[points[:, 0] <= 0].max() < 1e-6 and moved.max() > 1e-3

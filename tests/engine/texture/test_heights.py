import numpy as np
import pytest
from flashscan.engine.capture.views import Ground
from flashscan.engine.geometry.triangles import dot, unit_vectors

WAVES = np.random.default_rng(1).normal(0, 40, (3, 12))
RIPPLE = 0.008  # about a pixel of the photos
MEAN_RIPPLE = RIPPLE * 2 / np.pi


def material(grey, roughness):
    return np.column_stack([grey, grey, grey, np.tile([roughness, 0], (len(grey), 1))])


def speckled(roughness, grey=0.35):
    return lambda points: (material(grey * (1 + 0.2 * np.sin(points @ WAVES).sum(1).clip(-4, 4)), roughness), points)


def embossed(points):
    """One colour, and a pattern of shading that changes with the light."""
    slope = 0.002 * np.cos(points @ WAVES) @ WAVES.T
    normal = unit_vectors(points - slope + points * dot(slope, points)[:, None])
    return material(np.full(len(points), 0.35), 0.8), normal


def rippled(points):
    return 1 + RIPPLE * np.sin(20 * points[:, 0])


def well_seen(asset):
    """Directions and radii."""
    points = asset.positions[asset.positions[:, 2] > 0.2]
    return unit_vectors(points), np.linalg.norm(points, axis=1)


@pytest.mark.parametrize(
    ("surface", "roughness"),
    [(speckled(0.8), 0.8), (speckled(0.25), 0.25), (embossed, 0.8)],
    ids=["matte print", "glossy print", "relief"],
)
def test_a_pattern_removes_false_ripples(solve, surface, roughness):
    ball = solve(surface, [(0.35, 0.35, 0.35, roughness, 0)], radius=rippled)
    assert np.abs(well_seen(ball.asset)[1] - 1).mean() < 0.4 * MEAN_RIPPLE
    assert ball.normal_degrees < 4.5  # 6.0 on the rippled mesh


def test_a_wide_swelling_is_not_left_to_the_warps(solve):
    ball = solve(speckled(0.8), [(0.35, 0.35, 0.35, 0.8, 0)], radius=lambda p: 1 + 0.02 * (p[:, 0] > 0.5))
    way, radius = well_seen(ball.asset)
    assert np.abs(radius[way[:, 0] > 0.6] - 1).mean() < 0.003


def test_an_object_keeps_the_size_that_its_contours_gave_it(solve):
    ball = solve(speckled(0.8), [(0.35, 0.35, 0.35, 0.8, 0)], radius=lambda p: 1.003 + 0 * p[:, 0])
    assert np.median(well_seen(ball.asset)[1]) == pytest.approx(1.003, abs=0.001)


def test_wide_plain_bands_move_a_true_surface_by_under_a_pixel(solve):
    def banded(points):
        return material(np.where(np.sin(12 * points[:, 2]) > 0, 0.7, 0.06), 0.8), points

    ball = solve(banded, [(0.35, 0.35, 0.35, 0.8, 0)], patterned=True)
    assert np.abs(well_seen(ball.asset)[1] - 1).mean() < 0.8 * RIPPLE


def test_a_dark_glossy_surface_keeps_its_shape(solve):
    way, radius = well_seen(solve(speckled(0.25, 0.04), [(0.04, 0.04, 0.04, 0.25, 0)], radius=rippled).asset)
    assert np.abs(radius - rippled(way)).mean() == pytest.approx(0, abs=1e-6)


def test_what_lies_on_or_under_the_table_stays(solve):
    table = Ground(np.array([1.0, 0, 0]), 0.0, np.zeros(3))
    points = solve(speckled(0.8), [(0.35, 0.35, 0.35, 0.8, 0)], radius=rippled, ground=table).asset.positions
    radius = np.linalg.norm(points, axis=1)
    moved = np.abs(radius - rippled(points / radius[:, None]))
    assert moved[points[:, 0] <= 0].max() < 1e-6 and moved.max() > 1e-3

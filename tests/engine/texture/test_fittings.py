import numpy as np
import pytest
from flashscan.engine.geometry.triangles import unit_vectors
from flashscan.engine.texture.fittings import _believed

CLOTH, COPPER, BLACK = (0.1, 0.3, 0.55), (0.8, 0.35, 0.15), (0.02, 0.02, 0.02)
STUDS, RADIUS = unit_vectors(np.array([[0.5, 0, 1], [-0.3, 0.4, 1], [-0.2, -0.6, 1]])), 0.1


def from_stud(points):
    """[N, 3] from the nearest stud's middle, in its radii."""
    return (points - STUDS[(points @ STUDS.T).argmax(1)]) / RADIUS


def studded(material):
    def surface(points):
        offset = from_stud(points)
        on_stud = np.linalg.norm(offset, axis=1, keepdims=True) < 1
        return np.where(on_stud, material, (*CLOTH, 0.85, 0)), unit_vectors(points + 0.4 * offset * on_stud)

    return surface


def test_copper_studs_that_the_fit_missed_become_one_metal(solve):
    ball = solve(studded((*COPPER, 0.3, 1)), [(*CLOTH, 0.85, 0)])
    assert ball.asset.typical[:, 4].tolist() == [0, 1]
    away = np.linalg.norm(from_stud(ball.points), axis=1)
    shade = np.median(ball.material[away < 0.7, :3], 0) / COPPER
    assert np.ptp(shade) < 0.05 and 0.5 < shade[0] < 1.2  # It goes with the fourth power of an assumed roughness.
    assert ball.material[away < 0.7, 4].mean() > 0.9
    assert ball.material[away > 1.5, 4].max() < 0.1


def test_a_small_part_that_the_fit_took_for_paint_becomes_metal_all_over(solve):
    def on_stud(points):
        return np.linalg.norm(from_stud(points), axis=1) < 1.3

    ball = solve(studded((*COPPER, 0.3, 1)), [(*CLOTH, 0.85, 0), (0.2, 0.09, 0.04, 0.2, 0)], on_stud)
    assert ball.asset.typical[:, 4].tolist() == [0, 1]


@pytest.mark.parametrize("color", [BLACK, COPPER])
def test_glossy_plastic_studs_do_not(solve, color):
    assert not solve(studded((*color, 0.3, 0)), [(*CLOTH, 0.85, 0)]).asset.materials[:, 4].any()


def test_a_doubtful_fitting_needs_a_sure_twin():
    def core(texels=100, saving=-1.0, purity=0.7):
        return texels * np.array([1, saving, 0.2, 0.2 * purity])

    doubtful = [core(), core(purity=0.9), core(texels=10), core(saving=-3)]
    assert not _believed(np.array(doubtful), 50).any()
    assert _believed(np.array([core(saving=2), *doubtful]), 50).tolist() == [True, True, False, False, False]

import numpy as np
import pytest
from flashscan.engine.texture.maps import MapSolver

CLOTH, BLACK = (0.1, 0.3, 0.55), (0.04, 0.04, 0.04)
PRINT = -0.6, 0, 0.8


def lining(points):
    return (points[:, 0] > 0) & (points[:, 0] < 0.7)


@pytest.mark.parametrize(("roughness", "joins"), [(0.8, True), (0.25, False)])
def test_an_insole_that_the_fit_gave_to_the_cloth_joins_a_lining_of_its_finish(solve, roughness, joins):
    def shoe(points):
        x = points[:, 0]
        color = np.where(((x > 0) | (points @ PRINT > 0.97))[:, None], BLACK, CLOTH)
        return np.column_stack([color, np.where(lining(points), 0.8, roughness), 0 * x]), points

    ball = solve(shoe, [(*CLOTH, roughness, 0), (*BLACK, 0.8, 0)], lining, patterned=True)
    insole, ring, printed, cloth = ball.basis_at([(0.9, 0, 0.44), (0.35, 0, 0.94), PRINT, (-0.95, 0, 0.31)])
    assert (insole == ring) == joins
    assert printed == cloth != ring


@pytest.mark.parametrize("glazed_to", [0.75, 0.1], ids=["too far", "rightly"])
def test_between_two_materials_of_one_colour_the_finish_decides(solve, monkeypatch, glazed_to):
    monkeypatch.setattr(MapSolver, "settle_materials", lambda _: None)  # as if the cap had set the finish

    def jar(points):
        x = points[:, 0]
        color = np.where((x > 0.75)[:, None], BLACK, CLOTH)
        return np.column_stack([color, np.where(x > glazed_to, 0.25, 0.8), 0 * x]), points

    ball = solve(jar, [(*CLOTH, 0.8, 0), (*BLACK, 0.25, 0)], lambda points: points[:, 0] > 0.1, patterned=True)
    cap, between, clay = ball.basis_at([(0.9, 0, 0.44), (0.4, 0, 0.92), (-0.6, 0, 0.8)])
    assert cap != clay and between == (clay if glazed_to > 0.4 else cap)

import numpy as np
import pytest
import trimesh
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.mesh.borders import cut_borders
from flashscan.engine.mesh.color_edges import on_color_edges
from scipy.special import ndtr

CLOTH, SOLE, LOGO = np.array([[0.02, 0.15, 0.3], [0.8, 0.8, 0.8], [0.7, 0.02, 0.02]])
EDGE = 0.038  # of the ball's faces


@pytest.fixture(scope="module")
def ball():
    ball = trimesh.creation.icosphere(5)
    return Mesh(np.array(ball.vertices), np.array(ball.faces))


def border_heights(ball, below, patterned=(True, False), seen=True):
    """The colour changes at the equator, but the fit has let the cloth reach two edges further down."""
    height = ball.vertices[:, 2:]
    colors = below + ndtr(height / (0.5 * EDGE)) * (CLOTH - below)
    cloth = ndtr(height / EDGE + 2)
    shares, seen = np.hstack([cloth, 1 - cloth]), np.full(len(height), seen)

    def colors_as(vertex, basis):
        return np.where(np.array(patterned)[basis, None], colors[vertex], SOLE)

    cut = cut_borders(ball, on_color_edges(ball, shares, seen, np.array(patterned), colors_as))[0]
    return cut.vertices[len(height) :, 2] / EDGE


@pytest.mark.parametrize("patterned", [(True, False), (True, True)])
def test_a_patterned_material_gives_up_what_has_its_neighbours_colour(ball, patterned):
    assert np.abs(border_heights(ball, SOLE, patterned)).max() < 0.4


def test_a_third_colour_is_a_print_and_stays(ball):
    assert border_heights(ball, LOGO) == pytest.approx(-2, abs=0.3)


def test_plain_materials_and_unseen_places_keep_their_border(ball):
    assert border_heights(ball, SOLE, (False, False)) == pytest.approx(-2, abs=0.3)
    assert border_heights(ball, SOLE, seen=False) == pytest.approx(-2, abs=0.3)


def test_materials_of_one_colour_keep_their_border(ball):
    assert border_heights(ball, CLOTH * 1.2, (True, True)) == pytest.approx(-2, abs=0.3)

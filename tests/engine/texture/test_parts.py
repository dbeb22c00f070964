import numpy as np
import pytest
import trimesh
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.materials.palette import Palette
from flashscan.engine.texture.parts import split_off

CLOTH, BADGE = (0.1, 0.3, 0.55), (0.02, 0.03, 0.08)


def on_badge(points):
    return points @ [0.8, 0, 0.6] > 0.95


def badged(roughness):
    def surface(points):
        return np.where(on_badge(points)[:, None], (*BADGE, roughness, 0), (*CLOTH, 0.85, 0)), points

    return surface


def test_a_glossy_badge_that_the_fit_missed_becomes_a_material(solve):
    ball = solve(badged(0.25), [(*CLOTH, 0.85, 0)])
    assert ball.asset.typical[:, 3] == pytest.approx([0.85, 0.25], abs=0.07)
    middle = ball.points @ [0.8, 0, 0.6] > 0.97  # Its border follows the faces.
    assert ball.material[middle, 3].max() < 0.35
    assert np.quantile(np.abs(ball.material[middle, :3] - BADGE), 0.95) < 0.01  # No highlight stays in it.


def test_a_matte_badge_does_not(solve):
    assert len(solve(badged(0.85), [(*CLOTH, 0.85, 0)]).asset.materials) == 1


@pytest.fixture(scope="module")
def cloth():
    ball = trimesh.creation.icosphere(4)
    mesh, finishes = Mesh(np.array(ball.vertices), np.array(ball.faces)), np.array([[0.85, 0, 1]])
    palette = Palette(np.zeros(len(mesh.faces), int), np.array([CLOTH]), finishes, np.ones(1, bool))
    return mesh, palette, mesh.vertices[mesh.faces].mean(1)


def test_a_part_reaches_as_far_as_its_colour_but_not_to_its_matte_twin(cloth):
    mesh, palette, centres = cloth
    colors = np.where((on_badge(centres) | on_badge(-centres))[:, None], BADGE, CLOTH)
    part = split_off(mesh, palette, on_badge(centres) & (centres[:, 1] > 0.1), colors).face_basis == 1
    assert (part != on_badge(centres)).sum() < 0.15 * on_badge(centres).sum()


@pytest.mark.parametrize(("other", "materials"), [(BADGE, 2), ((0.4, 0.02, 0.02), 3)])
def test_parts_of_one_colour_are_one_material(cloth, other, materials):
    mesh, palette, centres = cloth
    colors = np.where(on_badge(centres)[:, None], BADGE, np.where(on_badge(-centres)[:, None], other, CLOTH))
    split = split_off(mesh, palette, on_badge(centres) | on_badge(-centres), colors)
    assert len(split.colors) == len(np.unique(split.face_basis)) == materials


def test_gloss_of_the_same_colour_is_no_part(cloth):
    mesh, palette, centres = cloth
    assert split_off(mesh, palette, on_badge(centres), np.tile(CLOTH, (len(centres), 1))) is palette


def test_one_glint_does_not_make_a_large_print_glossy(cloth):
    mesh, palette, centres = cloth
    colors = np.where(centres[:, :1] > 0.2, BADGE, CLOTH)
    assert split_off(mesh, palette, centres[:, 0] > 0.99, colors) is palette

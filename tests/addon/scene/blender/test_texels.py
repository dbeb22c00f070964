import numpy as np


def test_a_triangle_covers_the_texels_whose_centres_it_holds(addon):
    corners = np.random.default_rng(0).uniform(0, 1, (5, 3, 2))
    centres = np.stack(np.meshgrid((np.arange(50) + 0.5) / 50, (np.arange(30) + 0.5) / 30), -1)
    edges, offsets = np.roll(corners, -1, 1) - corners, centres[:, :, None, None] - corners
    sides = np.sign(edges[..., 0] * offsets[..., 1] - edges[..., 1] * offsets[..., 0])
    expected = (abs(sides.sum(-1)) == 3).any(-1)
    assert expected.any() and (addon("scene.blender.texels").covered(corners, 50, 30) == expected).all()


def test_two_materials_in_one_chart_share_no_texel_and_fill_its_gutter(addon):
    texels = addon("scene.blender.texels")
    halves = np.array([[[[0, 0], [0.5, 0], [0.5, 0.5]]], [[[0, 0], [0.5, 0.5], [0, 0.5]]]])
    lower, upper = (texels.covered(half, 32, 32) for half in halves)
    assert (lower ^ upper)[:16, :16].all() and (lower | upper).sum() == 256
    owners = texels.owners(list(halves), 32, 32)
    assert (owners[lower] == 1).all() and (owners[upper] == 2).all()
    assert (owners[4, 20], owners[20, 4], owners[30, 30]) == (1, 2, 0)

import numpy as np
from flashscan.engine.materials.regions import Regions, merge_regions
from flashscan.engine.materials.trials import FINISHES

RED, BLUE, GOLD, BLACK = (48, 54, 35), (50, 10, -46), (87, -2, 36), (12, 0, 0)


def groups(*patches, touching=()):
    """Each patch is its share, CIELAB colour, true roughness and metallic, and its error under that finish."""
    share, lab, roughness, metallic, error = (np.array(column, float) for column in zip(*patches, strict=True))
    observations, tried = 1e4 * share, FINISHES.numpy().astype(float)
    wrongness = np.log(tried[:, 0] / roughness[:, None]) ** 2 + 4 * (tried[:, 1] - metallic[:, None]) ** 2
    costs = (observations * error)[:, None] * (1 + 3 * wrongness)
    contacts = np.zeros((len(patches), len(patches)))
    for i, j in touching:
        contacts[i, j] = contacts[j, i] = 10
    labs = np.repeat((lab * observations[:, None])[:, None], len(tried), 1)
    owners = merge_regions(Regions(costs, labs, observations, contacts))
    return sorted(np.flatnonzero(owners == owner).tolist() for owner in set(owners))


def test_one_colour_in_two_finishes_stays_two_materials_even_where_they_touch():
    assert groups((0.5, RED, 0.25, 0, 0.003), (0.5, RED, 0.77, 0, 0.003), touching=[(0, 1)]) == [[0], [1]]


def test_one_material_on_two_objects_is_one():
    patches = (0.3, RED, 0.25, 0, 0.003), (0.4, BLUE, 0.25, 0, 0.003), (0.3, (50, 53, 34), 0.25, 0, 0.003)
    assert groups(*patches) == [[0, 2], [1]]


def test_a_small_painted_spot_costs_no_basis_but_a_small_object_gets_one():
    patches = (0.96, RED, 0.52, 0, 0.003), (0.02, BLACK, 0.52, 0, 0.003), (0.02, BLUE, 0.52, 0, 0.003)
    assert groups(*patches, touching=[(0, 1)]) == [[0, 1], [2]]


def test_print_on_metal_joins_the_paint_that_it_is_like():
    patches = (0.8, GOLD, 0.36, 1, 0.01), (0.197, RED, 0.3, 0, 0.005), (0.003, (44, 50, 42), 0.3, 0, 0.005)
    assert groups(*patches, touching=[(0, 2)]) == [[0], [1, 2]]


def test_a_crevice_that_nothing_explains_is_no_material():
    assert groups((0.99, GOLD, 0.43, 1, 0.02), (0.01, (63, 3, 36), 0.2, 0, 0.12), touching=[(0, 1)]) == [[0, 1]]

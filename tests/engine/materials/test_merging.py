import numpy as np
import pytest
from flashscan.engine.materials.finishes import TRIED
from flashscan.engine.materials.merging import Patches, merge_materials

COLORS = np.array([[0.7, 0.5, 0.02], [0.3, 0.03, 0], [0.02, 0.05, 0.2]])


def merged(contrast=0.3, flush=True, roughness=0.4):
    """A yellow box, two patches that border mostly on each other, and a third of the red along the box's edge."""
    pairs, length = np.array([[0, 1], [0, 2], [1, 2], [0, 3], [0, 3]]), np.array([1.0, 1, 3, 1, 1])
    area, on_faces = np.array([0.68, 0.16, 0.12, 0.04]), np.array([flush, flush, True, True, False])
    patches = Patches(np.arange(4), np.array([0, 1, 2, 1]), area, pairs, length, on_faces)
    costs = [[5 * abs(np.log(x.roughness / own)) + x.metallic for x in TRIED] for own in (0.4, *[roughness] * 3)]
    return merge_materials(patches, np.array(costs), area, np.array([0.05, *[contrast] * 3]), COLORS).tolist()


def test_a_printed_photo_joins_its_box_in_all_its_colours():
    assert merged() == [0, 0, 0, 0]


@pytest.mark.parametrize("unlike_print", [{"contrast": 0.08}, {"flush": False}, {"roughness": 0.8}], ids=str)
def test_plain_paint_a_raised_part_or_another_finish_stays_a_material(unlike_print):
    assert merged(**unlike_print) == [0, 1, 2, 1]

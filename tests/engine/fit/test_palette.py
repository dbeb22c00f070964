import pytest
import torch
from flashscan.engine.fit import palette
from flashscan.engine.fit.options import FIT
from flashscan.engine.fit.parameters import Parameters
from flashscan.engine.materials.discover import Discovery


@pytest.mark.parametrize(("rough_part_glints", "count"), [(True, 2), (False, 1)])
def test_only_a_highlight_keeps_two_finishes_of_one_colour_apart(rough_part_glints, count):
    labels = (torch.arange(100) >= 80).long()
    surfels = Parameters(means=torch.zeros(100, 3))
    gold, finishes = torch.tensor([1.0, 0.77, 0.34]).repeat(100, 1), torch.tensor([[0.45, 1.0], [0.75, 1.0]])
    bases = palette.adopt(surfels, Discovery(labels, gold, finishes), FIT)
    palette.merge_twins(surfels, bases, (labels == 0) | rough_part_glints, FIT)
    assert len(bases) == surfels["weights"].shape[1] == count
    assert bases["roughness"][0].item() == pytest.approx(0.45)

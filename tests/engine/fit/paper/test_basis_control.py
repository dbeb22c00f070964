import torch
from flashscan.engine.fit.paper.basis_control import basis_to_remove, pair_to_merge
from flashscan.engine.fit.paper.options import PAPER

RED, ALMOST_RED, BLUE = [0.6, 0.1, 0.1, 0.5, 0], [0.62, 0.1, 0.1, 0.5, 0], [0.1, 0.1, 0.6, 0.5, 0]


def in_a_row(*counts):
    leading = torch.arange(len(counts)).repeat_interleave(torch.tensor(counts))
    return torch.arange(len(leading))[:, None] * torch.tensor([0.01, 0, 0]), torch.eye(len(counts))[:, leading]


def test_alike_neighbours_merge_into_the_larger():
    assert pair_to_merge(torch.tensor([RED, ALMOST_RED, BLUE]), *in_a_row(20, 30, 30), PAPER) == (1, 0)


def test_alike_bases_stay_apart_while_another_is_nearer_to_each():
    assert pair_to_merge(torch.tensor([RED, BLUE, ALMOST_RED]), *in_a_row(30, 30, 30), PAPER) is None


def test_one_view_is_enough_to_keep_a_basis():
    without, showing = torch.zeros(2, 2, 40, 40)
    without[0] = showing[0, 1:] = showing[1, :1] = 1
    assert basis_to_remove([without, without], PAPER) == 1
    assert basis_to_remove([without, showing], PAPER) is None

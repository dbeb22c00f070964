import pytest
import torch
from flashscan.engine.model.model import Bases
from flashscan.engine.model.naming import basis_names


def names(*rows):
    values = torch.tensor(rows)
    return basis_names(Bases(values[:, :3], values[:, 3], values[:, 4]))


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ((1.0, 0.77, 0.34, 0.3, 1.0), "Gold metal"),
        ((0.95, 0.64, 0.54, 0.3, 1.0), "Copper metal"),
        ((0.9, 0.9, 0.92, 0.6, 1.0), "Silver metal"),
        ((0.6, 0.05, 0.05, 0.25, 0.0), "Red glossy"),
        ((0.02, 0.02, 0.02, 0.45, 0.0), "Black satin"),
        ((0.05, 0.2, 0.6, 0.9, 0.0), "Blue matte"),
        ((0.2, 0.09, 0.03, 0.9, 0.0), "Brown matte"),
        ((0.8, 0.8, 0.78, 0.9, 0.0), "White matte"),
    ],
)
def test_common_materials_get_their_common_names(values, name):
    assert names(values) == [name]


def test_names_do_not_repeat():
    assert names(*[(0.6, 0.05, 0.05, 0.25, 0.0)] * 3) == ["Red glossy", "Red glossy 2", "Red glossy 3"]

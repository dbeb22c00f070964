"""What a step of the default recipe asks of a card. docs/development.md says what is counted."""

from dataclasses import replace

import pytest
import torch
from flashscan.engine.fit.loop import parameter_groups, train
from flashscan.engine.fit.recipe import StagedRecipe
from flashscan.engine.formats.settings import PRESETS
from flashscan.engine.jit.formula import BACK_ENDS
from flashscan.engine.raster.select import choose_backend
from flashscan.tests.engine.card import device
from flashscan.tests.engine.card.scenes import measured_balls

QUALITY = replace(PRESETS["standard"], surfels=200)


def test_a_step_takes_at_most_250_operations_and_2_waits(card, stand_ins):
    recipe = StagedRecipe(measured_balls(choose_backend("cuda")), QUALITY, 0)
    for materials_found in (False, True):
        if materials_found:
            recipe._discover()
        steps = train(recipe, 0, 7)
        for count in (1, 4, 4):  # A step alone, as after a resume; a batch that also regularises; and a plain one.
            launches = stand_ins.launches.value
            with device.counting() as (operations, waits):
                next(steps)
            operations["formula"] = stand_ins.launches.value - launches
            print(f"{count} steps, {materials_found=}: {operations.total()} operations, {waits.total()} waits")
            assert operations["formula"] > 10 and operations["rasterize_to_pixels_2dgs_bwd"]
            assert operations.total() <= 250 * count, operations
            assert +waits == {"intersect_tile": count, "_to_copy": 1}


@pytest.mark.parametrize("fused", [True, False])
def test_a_step_gives_the_cpus_loss_and_gradients(card, fused):
    backends, outcomes = [choose_backend("cuda"), choose_backend("cpu")], []
    if not fused:
        del BACK_ENDS[card]
    for backend in backends:
        recipe = StagedRecipe(measured_balls(backend), QUALITY, 0)
        leaves = [value for group in parameter_groups(recipe).values() for value in group.values.values()]
        loss = recipe.loss(9, recipe.targets[3])
        outcomes.append([loss, *(x for x in torch.autograd.grad(loss, leaves, allow_unused=True) if x is not None)])
    assert len(outcomes[0]) > 15
    for ours, expected in zip(*outcomes, strict=True):
        assert (ours.cpu() - expected).norm() <= 0.01 * expected.norm() + 1e-7


def test_the_count_sees_each_kind_of_wait_and_no_other(card):
    x = torch.ones(3, device=card)
    for wait in (x.tolist, x.cpu, x.nonzero, x[0].item, lambda: x[x > 0], lambda: x[[0]], lambda: x.new_tensor([1])):
        with device.counting() as (_, waits):
            wait()
        assert waits
    with device.counting() as (operations, waits):
        (x[1:] * 2).sum()
    assert operations == {"mul": 1, "sum": 1} and not waits

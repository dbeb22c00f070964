import pytest
import torch
from flashscan.engine.jit.formula import Formula


def every_operation(gate, planes, shared):
    a, b, c = planes
    first = (a * shared[0] + b).abs().sqrt() / (c * c + 1) - 2 / (1.5 + a.sigmoid()) + (b * 8).exp().log()
    second = a.clamp(min=-0.3, max=0.4) ** 5 + (b * b + 0.1) ** 0.4 * shared[1] + (c * c + 1e-3).rsqrt()
    return (first * gate[0], a.where(b > c, -c)), (second * a.detach(),), (first * second, 1 - a)


@pytest.mark.parametrize("shape", [(1,), (3,), (2, 3), (16,), (7, 5), (61, 53)])
@pytest.mark.parametrize("gated", [False, True])
def test_kernels_agree_with_torch_in_values_and_gradients(shape, gated):
    generator = torch.Generator().manual_seed(0)
    gate = torch.rand(1, *shape, generator=generator).sub(0.3).clamp(min=0)
    gate.view(-1)[100:400] = 0
    arguments = [gate, torch.randn(3, *shape, generator=generator), torch.randn(2, generator=generator)]
    formula = Formula(every_operation, gated=gated, summed=True)
    outcomes = []
    for run in (formula, formula.plain):
        leaves = [argument.clone().requires_grad_() for argument in arguments]
        results = run(*leaves)
        loss = results[0].sin().sum() + results[2][0]  # the middle result gets no gradient
        outcomes.append([*results, *torch.autograd.grad(loss, leaves)])
    for fused, plain in zip(*outcomes, strict=True):
        torch.testing.assert_close(fused, plain, rtol=2e-3, atol=2e-3)


def test_float16_and_scattered_planes_are_read_in_place():
    planes = torch.randn(3, 200, generator=torch.Generator().manual_seed(0)).mul(50).half()[:, 7:150]
    copy = Formula(lambda x: (x,))
    torch.testing.assert_close(copy(planes)[0], planes.float(), rtol=0, atol=0)


@pytest.mark.parametrize("rows", [1, 3, 53])
def test_tables_are_read_and_written_in_place(rows):
    table = torch.randn(rows, 3, generator=torch.Generator().manual_seed(0)).requires_grad_()
    result = Formula(lambda x: ((x[0] * x[1], x[2] ** 2),), tables=True)(table.T)[0].T
    expected = torch.stack([table[:, 0] * table[:, 1], table[:, 2] ** 2], 1)
    assert result.is_contiguous()
    torch.testing.assert_close(result, expected)
    torch.testing.assert_close(*(torch.autograd.grad(x.sin().sum(), table) for x in (result, expected)))


def test_numbers_are_not_compiled_in():
    line = Formula(lambda x, numbers: ((x[0] * numbers[0] + numbers[1],),))
    for run in (line, line.plain):
        assert [run(torch.ones(1, 20), numbers)[0][0, -1] for numbers in ((2, 1), (0.5, -1))] == [3, -0.5]


def test_planes_of_different_sizes_are_refused():
    with pytest.raises(ValueError, match="does not go with"):
        Formula(every_operation)(torch.ones(1, 40), torch.ones(3, 20), torch.ones(2))

"""Which bases carry a pattern. The rest become plain, which keeps noise and missed bounce light out of their colour."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor
from torch.nn.functional import normalize

from .options import FitOptions
from .parameters import Parameters

# Draws some photos as the parameters stand: each one's squared error [H, W] and weights [K, H, W].
Errors = Callable[[], Iterable[tuple[Tensor, Tensor]]]


@torch.no_grad()
def settle_patterns(
    surfels: Parameters, bases: Parameters, neighbours: Tensor, errors: Errors, options: FitOptions
) -> None:

    def mean_errors(patterned: float) -> Tensor:
        bases["patterned"].fill_(patterned)
        sums = bases["patterned"].new_zeros(2, len(bases))
        for error, weights in errors():
            inside = (weights > 0.95).float()
            sums += torch.stack([inside * error, inside]).sum((2, 3))
        return sums[0] / sums[1].clamp(min=1)

    all_over = mean_errors(0.0) > options.pattern_gain * mean_errors(1.0) + options.faintest_pattern**2
    # A small print hardly moves the mean error, but no error of shape changes the hue.
    weights, detail = surfels["weights"], surfels["detail"][neighbours].median(1).values
    roots = weights @ bases["root_color"]
    hue = (normalize(roots + detail) - normalize(roots)).norm(dim=1)
    printed = ((hue > options.print_hue) & (detail.norm(dim=1) > options.print_strength)).float() @ weights
    # A metal's own reflections do change its hue, and a print on it is a material of its own.
    printed = (printed > options.print_share * weights.sum(0)) & (bases["metallic"][:, 0] < 0.5)
    bases["patterned"] = (all_over | printed)[:, None]

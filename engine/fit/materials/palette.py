"""The materials as parameters.

Colours are held as square roots, in which equal steps look about equally large. A surfel's is its basis's plus an
offset of its own, the detail. Until the bases are found there is only one, and each surfel has its own finish.
"""

from __future__ import annotations

import torch
from torch import Tensor

from ...model.model import Bases
from ..parameters import Parameters
from .discover import Discovery

DARKEST = 0.04  # root colour
SURFEL_BOUNDS = {"finish": (0.0, 1.0), "detail": (-1.0, 1.0)}
BASIS_BOUNDS = {"root_color": (DARKEST, 1.0), "roughness": (0.06, 1.0), "metallic": (0.0, 1.0)}
STRONG_DETAIL = 0.05  # offsets far above this are a pattern, and are not shrunk
PLAIN_BELOW = 0.012


def start_palette(surfels: Parameters) -> Parameters:
    """Add the material columns to `surfels` and return the bases."""
    means = surfels["means"]
    surfels["weights"] = means.new_ones(len(means), 1)
    surfels["detail"] = torch.zeros_like(means)
    surfels["finish"] = means.new_tensor([0.5, 0.0]).repeat(len(means), 1)
    return _bases(means.new_full((1, 3), 0.55), means.new_tensor([[0.5, 0.0]]))


def adopt(surfels: Parameters, found: Discovery) -> Parameters:
    """Give `surfels` the materials `found` and return the new bases."""
    roots = found.colors.sqrt()
    members = [roots[found.labels == basis] for basis in range(len(found.finishes))]
    basis_roots = torch.stack([(own if len(own) else roots).median(0).values for own in members]).clamp(min=DARKEST)
    surfels["weights"] = torch.nn.functional.one_hot(found.labels, len(members))
    surfels["detail"] = roots - basis_roots[found.labels]
    if "finish" in surfels:
        del surfels["finish"]
    return _bases(basis_roots, found.finishes)


def _bases(roots: Tensor, finishes: Tensor) -> Parameters:
    patterned = torch.ones_like(finishes[:, :1])
    return Parameters(root_color=roots, roughness=finishes[:, :1], metallic=finishes[:, 1:], patterned=patterned)


def surfel_materials(surfels: Parameters, bases: Parameters) -> Tensor:
    """[N, 5] colour, roughness and metallic."""
    columns = [bases["root_color"], bases["roughness"], bases["metallic"], bases["patterned"].detach()]
    blend = surfels["weights"].detach() @ torch.cat(columns, 1)
    color = torch.addcmul(blend[:, :3], surfels["detail"], blend[:, 5:]).square()
    return torch.cat([color, surfels["finish"] if "finish" in surfels else blend[:, 3:5]], 1)


@torch.no_grad()
def shrink_detail(surfels: Parameters, bases: Parameters, amount: float) -> None:
    """Faint detail melts by up to `amount` unless the photos keep asking for it; colours stay in range."""
    detail, roots = surfels["detail"], surfels["weights"] @ bases["root_color"]
    size = detail.norm(dim=1, keepdim=True).clamp(min=1e-9)
    detail *= (1 - amount / (1 + size / STRONG_DETAIL) / size).clamp(min=0)
    detail.clamp_(DARKEST - roots, 1 - roots)


@torch.no_grad()
def settle_patterns(surfels: Parameters, bases: Parameters, neighbours: Tensor) -> None:
    """A basis whose detail is no more than noise becomes plain for good."""
    weights, detail = surfels["weights"], surfels["detail"]
    strength = detail[neighbours].mean(1).norm(dim=1) @ weights / weights.sum(0).clamp(min=1)
    print("strength", strength.numpy().round(3), (detail.norm(dim=1) @ weights / weights.sum(0)).numpy().round(3))
    bases["patterned"] = (strength > PLAIN_BELOW)[:, None]


@torch.no_grad()
def finished(surfels: Parameters, bases: Parameters) -> tuple[Tensor, Tensor, Bases]:
    """Weights [N, K], detail [N, 3] and bases, as a `Model` has them."""
    weights, color = surfels["weights"].detach().clone(), bases["root_color"].square()
    detail = surfel_materials(surfels, bases)[:, :3] / (weights @ color)
    detail = torch.where(weights @ bases["patterned"] > 0, detail, 1.0)
    return weights, detail, Bases(color, bases["roughness"][:, 0].clone(), bases["metallic"][:, 0].clone())

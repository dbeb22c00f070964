"""The materials as parameters.

Colours are held as square roots, in which equal steps look about equally large. A surfel's is its basis's plus an
offset of its own, the detail. Until the bases are found there is only one, and each surfel has its own finish.
"""

from __future__ import annotations

from functools import reduce
from operator import add

import torch
from torch import Tensor

from ..jit.formula import Formula
from ..jit.planes import Planes
from ..materials.discover import Discovery
from ..model.model import Bases
from .parameters import Parameters

DARKEST = 0.04  # root colour
# Lower than this, a roughness of its own would let a surfel hide its highlight for good.
SURFEL_BOUNDS = {"own_roughness": (0.3, 1.0), "own_metallic": (0.0, 1.0), "detail": (-1.0, 1.0)}
BASIS_BOUNDS = {"root_color": (DARKEST, 1.0), "roughness": (0.06, 1.0), "metallic": (0.0, 1.0)}
PURE = 0.15  # a metallic value this near to 0 or 1 snaps to it
STRONG_DETAIL = 0.05  # offsets far above this are a pattern, and are not shrunk
TWIN_COLOR, TWIN_ROUGHNESS = 0.07, 0.16  # the first is a distance between root colours
FEW_GLINTS = 0.4  # of what a basis's size would give


def start_palette(surfels: Parameters) -> Parameters:
    """Add the material columns to `surfels` and return the bases."""
    means = surfels["means"]
    surfels["weights"] = means.new_ones(len(means), 1)
    surfels["detail"] = torch.zeros_like(means)
    surfels["own_roughness"] = means.new_full((len(means), 1), 0.6)
    surfels["own_metallic"] = means.new_zeros(len(means), 1)
    return _bases(means.new_full((1, 3), 0.45), means.new_tensor([[0.5, 0.0]]))


def adopt(surfels: Parameters, found: Discovery) -> Parameters:
    """Give `surfels` the materials `found` and return the new bases."""
    roots = found.colors.sqrt()
    members = [roots[found.labels == basis] for basis in range(len(found.finishes))]
    basis_roots = torch.stack([(own if len(own) else roots).median(0).values for own in members]).clamp(min=DARKEST)
    surfels["weights"] = torch.nn.functional.one_hot(found.labels, len(members))
    surfels["detail"] = roots - basis_roots[found.labels]
    if "own_roughness" in surfels:
        del surfels["own_roughness"], surfels["own_metallic"]
    return _bases(basis_roots, found.finishes)


def _bases(roots: Tensor, finishes: Tensor) -> Parameters:
    patterned = torch.ones_like(finishes[:, :1])
    return Parameters(root_color=roots, roughness=finishes[:, :1], metallic=finishes[:, 1:], patterned=patterned)


def _metallic(bases: Parameters) -> Tensor:
    """Pure metals and non-metals stay so: a trace of the other would soak up errors and shift the colour far."""
    metallic = bases["metallic"]
    return metallic.where((metallic - 0.5).abs() < 0.5 - PURE, metallic.detach().round())


def surfel_materials(surfels: Parameters, bases: Parameters) -> Tensor:
    """[N, 5] colour, roughness and metallic."""
    roughness, metallic = bases["roughness"], _metallic(bases)
    # Away from its highlight a metal shows only colour · roughness⁴. This factor is 1, but its gradient lets the
    # roughness move along that valley, as `step_bases` then does.
    valley = (roughness.detach() / roughness) ** (2 * metallic.detach().floor())
    columns = [bases["root_color"] * valley, roughness, metallic, bases["patterned"].detach()]
    own = [surfels[name].T for name in ("own_roughness", "own_metallic") if name in surfels]
    table = torch.cat(columns, 1).flatten()
    return blend_materials(surfels["detail"].T, surfels["weights"].detach().T, table, *own)[0].T


def _blend_materials(detail: Planes, weights: Planes, table: Planes, *own_finish: Planes) -> tuple[Planes, ...]:
    *root, roughness, metallic, patterned = (
        reduce(add, (w * value for w, value in zip(weights, table[column::6], strict=True))) for column in range(6)
    )
    color = [(root[channel] + detail[channel] * patterned.detach()) ** 2 for channel in range(3)]
    return (color + ([own[0] for own in own_finish] or [roughness, metallic]),)


blend_materials = Formula(_blend_materials, tables=True)


@torch.no_grad()
def step_bases(bases: Parameters, rates: dict[str, float]) -> None:
    before = bases["roughness"].clone()
    bases.step(rates, BASIS_BOUNDS)
    bases["root_color"].mul_((before / bases["roughness"]) ** (2 * _metallic(bases).floor())).clamp_(DARKEST, 1)


@torch.no_grad()
def merge_twins(surfels: Parameters, bases: Parameters, glinting: Tensor) -> None:
    """Bases that have come out alike become one. `glinting` [N] marks the surfels that face the flash in some photo.

    A small basis's values are unsure, and may differ more. So is the roughness of one that hardly shows a highlight,
    such as an underside that mirrors the table.
    """
    weights, roots, roughness = surfels["weights"], bases["root_color"], bases["roughness"][:, 0]
    share, metallic, kept = weights.mean(0), _metallic(bases)[:, 0], list[int]()
    for basis in share.argsort(descending=True).tolist():
        small = share[basis] < 0.02
        unsure = small or weights[glinting, basis].mean() < FEW_GLINTS * share[basis]
        apart = torch.stack(
            [
                (roots - roots[basis]).norm(dim=1) / (TWIN_COLOR * (1.5 if small else 1)),
                (roughness - roughness[basis]).abs() / (TWIN_ROUGHNESS * (3 if unsure else 1)),
                (metallic - metallic[basis]).abs() / 0.25,
            ]
        ).amax(0)
        twin = min(kept, key=lambda other: float(apart[other]), default=None)
        if twin is not None and apart[twin] < 1:
            surfels["detail"].add_(weights[:, basis, None] * (roots[basis] - roots[twin]))
            weights[:, twin] += weights[:, basis]
        elif share[basis] > 0:
            kept.append(basis)
    index = torch.tensor(sorted(kept), device=weights.device)
    bases.keep(index)
    surfels.keep(index, ("weights",), axis=1)


@torch.no_grad()
def regularise(surfels: Parameters, bases: Parameters, neighbours: Tensor, shrinkage: float) -> None:
    """Faint detail melts by up to `shrinkage` unless the photos keep asking for it; colours stay in range."""
    detail, roots = surfels["detail"], surfels["weights"] @ bases["root_color"]
    if "own_roughness" in surfels:
        # Few photos show any one surfel's highlight, so it learns from its `neighbours` [N, M].
        for own in (surfels["own_roughness"], surfels["own_metallic"]):
            own.lerp_(own[neighbours].mean(1), 0.5)
    else:
        size = detail.norm(dim=1, keepdim=True).clamp(min=1e-9)
        detail *= (1 - shrinkage / (1 + size / STRONG_DETAIL) / size).clamp(min=0)
    detail.clamp_(DARKEST - roots, 1 - roots)


@torch.no_grad()
def centre_detail(surfels: Parameters, bases: Parameters) -> None:
    """Move what the surfels of a basis have in common from their detail into the basis."""
    detail, weights, roots = surfels["detail"], surfels["weights"], bases["root_color"]
    for basis, members in enumerate(weights.T > 0.5):
        if members.any():
            common = (roots[basis] + detail[members].median(0).values).clamp(DARKEST, 1) - roots[basis]
            roots[basis] += common
            detail[members] -= common


@torch.no_grad()
def finished(surfels: Parameters, bases: Parameters) -> tuple[Tensor, Tensor, Bases]:
    """Weights [N, K], detail [N, 3] and bases, as a `Model` has them."""
    weights, color = surfels["weights"].detach().clone(), bases["root_color"].square()
    detail = surfel_materials(surfels, bases)[:, :3] / (weights @ color)
    detail = torch.where(weights @ bases["patterned"] > 0, detail, 1.0)
    return weights, detail, Bases(color, bases["roughness"][:, 0].clone(), _metallic(bases)[:, 0])

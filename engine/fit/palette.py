"""The materials as parameters.

Colours are held as square roots, in which equal steps look about equally large. A surfel's is its basis's plus an
offset of its own, the detail. Until the bases are found there is only one, and each surfel has its own finish.
"""

from functools import reduce
from operator import add

import torch
from torch import Tensor

from ..jit.formula import Formula
from ..jit.planes import Planes
from ..materials.discover import Discovery
from ..model.model import Bases
from .options import FitOptions
from .parameters import Parameters


def start_palette(surfels: Parameters, options: FitOptions) -> Parameters:
    """Add the material columns to `surfels` and return the bases."""
    means = surfels["means"]
    surfels["weights"] = means.new_ones(len(means), 1)
    surfels["detail"] = torch.zeros_like(means)
    surfels["own_roughness"] = means.new_full((len(means), 1), options.start_roughness)
    surfels["own_metallic"] = means.new_zeros(len(means), 1)
    return _bases(means.new_full((1, 3), options.start_root_color), means.new_tensor([[0.5, 0.0]]))


def adopt(surfels: Parameters, found: Discovery, options: FitOptions) -> Parameters:
    """Give `surfels` the materials `found` and return the new bases."""
    roots = found.colors.sqrt()
    members = [roots[found.labels == basis] for basis in range(len(found.finishes))]
    medians = [(own if len(own) else roots).median(0).values for own in members]
    basis_roots = torch.stack(medians).clamp(min=options.darkest)
    surfels["weights"] = torch.nn.functional.one_hot(found.labels, len(members))
    surfels["detail"] = roots - basis_roots[found.labels]
    if "own_roughness" in surfels:
        del surfels["own_roughness"], surfels["own_metallic"]
    return _bases(basis_roots, found.finishes)


def _bases(roots: Tensor, finishes: Tensor) -> Parameters:
    patterned = torch.ones_like(finishes[:, :1])
    return Parameters(root_color=roots, roughness=finishes[:, :1], metallic=finishes[:, 1:], patterned=patterned)


def _snapped(metallic: Tensor, options: FitOptions) -> Tensor:
    """Pure metals and non-metals stay so: a trace of the other would soak up errors and shift the colour far."""
    rounded = (0.0 * metallic.detach() + 1.0).where(metallic > 0.5, 0.0)
    return metallic.where((metallic - 0.5).abs() < 0.5 - options.pure, rounded)


def _metallic(bases: Parameters, options: FitOptions) -> Tensor:
    return _snapped(bases["metallic"], options)


def _along_valley(root: Tensor, before: Tensor, roughness: Tensor, metallic: Tensor) -> Tensor:
    """Away from its highlight a metal shows only colour · roughness⁴. This keeps that as it was at `before`."""
    return root.where(metallic < 1.0, root * (before / roughness) ** 2)


def _tabulate_bases(options: FitOptions, root: Planes, *columns: Planes) -> tuple[Planes]:
    (roughness,), (metallic,), (patterned,) = columns
    metallic = _snapped(metallic, options)
    # The colour stays, but its gradient lets the roughness move along the valley, as `step_bases` then does.
    root = [_along_valley(channel, roughness.detach(), roughness, metallic) for channel in root]
    return ((*root, roughness, metallic, patterned),)


tabulate_bases = Formula(_tabulate_bases, tables=True)


def surfel_materials(surfels: Parameters, bases: Parameters, options: FitOptions) -> Tensor:
    """[N, 5] colour, roughness and metallic."""
    columns = bases["root_color"], bases["roughness"], bases["metallic"], bases["patterned"].detach()
    table = tabulate_bases.given(options)(*(column.T for column in columns))[0].T.flatten()
    own = [surfels[name].T for name in ("own_roughness", "own_metallic") if name in surfels]
    return blend_materials(surfels["detail"].T, surfels["weights"].detach().T, table, *own)[0].T


def _blend_materials(detail: Planes, weights: Planes, table: Planes, *own_finish: Planes) -> tuple[Planes, ...]:
    *root, roughness, metallic, patterned = (
        reduce(add, (w * value for w, value in zip(weights, table[column::6], strict=True))) for column in range(6)
    )
    color = [(root[channel] + detail[channel] * patterned.detach()) ** 2 for channel in range(3)]
    return (color + ([own[0] for own in own_finish] or [roughness, metallic]),)


blend_materials = Formula(_blend_materials, tables=True)


@torch.no_grad()
def step_bases(bases: Parameters, rates: dict[str, float], options: FitOptions) -> None:
    before = bases["roughness"].clone()
    lowest = {"root_color": options.darkest, "roughness": options.smoothest_basis, "metallic": 0.0}
    bases.step(rates, {name: (low, 1.0) for name, low in lowest.items()})
    roots = _along_valley(bases["root_color"], before, bases["roughness"], _metallic(bases, options))
    torch.clamp(roots, options.darkest, 1, out=bases["root_color"])


@torch.no_grad()
def merge_twins(surfels: Parameters, bases: Parameters, glinting: Tensor, options: FitOptions) -> None:
    """Bases that have come out alike become one. `glinting` [N] marks the surfels that face the flash in some photo.

    A small basis's values are unsure, and may differ more. So is the roughness of one that hardly shows a highlight,
    such as an underside that mirrors the table.
    """
    weights, roots, roughness = surfels["weights"], bases["root_color"], bases["roughness"][:, 0]
    share, metallic, kept = weights.mean(0), _metallic(bases, options)[:, 0], list[int]()
    for basis in share.argsort(descending=True).tolist():
        small = share[basis] < options.small_basis
        unsure = small or weights[glinting, basis].mean() < options.few_glints * share[basis]
        color_gap, roughness_gap, metallic_gap = options.twin_gaps
        color_slack, roughness_slack = options.unsure_slack
        in_color = (roots - roots[basis]).norm(dim=1) / (color_gap * (color_slack if small else 1))
        in_roughness = (roughness - roughness[basis]).abs() / (roughness_gap * (roughness_slack if unsure else 1))
        apart = in_color.maximum(in_roughness).maximum((metallic - metallic[basis]).abs() / metallic_gap)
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
def regularise(
    surfels: Parameters, bases: Parameters, neighbours: Tensor, shrinkage: float, options: FitOptions
) -> None:
    """Faint detail melts by up to `shrinkage` unless the photos keep asking for it; colours stay in range."""
    detail, roots = surfels["detail"], surfels["weights"] @ bases["root_color"]
    if "own_roughness" in surfels:
        # Few photos show any one surfel's highlight, so it learns from its `neighbours` [N, M].
        for own in (surfels["own_roughness"], surfels["own_metallic"]):
            own.lerp_(own[neighbours].mean(1), 0.5)
    else:
        size = detail.norm(dim=1, keepdim=True).clamp(min=1e-9)
        detail *= (1 - shrinkage / (1 + size / options.strong_detail) / size).clamp(min=0)
    detail.clamp_(options.darkest - roots, 1 - roots)


@torch.no_grad()
def centre_detail(surfels: Parameters, bases: Parameters, options: FitOptions) -> None:
    """Move what the surfels of a basis have in common from their detail into the basis."""
    detail, weights, roots = surfels["detail"], surfels["weights"], bases["root_color"]
    for basis, members in enumerate(weights.T > 0.5):
        if members.any():
            common = (roots[basis] + detail[members].median(0).values).clamp(options.darkest, 1) - roots[basis]
            roots[basis] += common
            detail[members] -= common


@torch.no_grad()
def finished(surfels: Parameters, bases: Parameters, options: FitOptions) -> tuple[Tensor, Tensor, Bases]:
    """Weights [N, K], detail [N, 3] and bases, as a `Model` has them."""
    weights, color = surfels["weights"].detach().clone(), bases["root_color"].square()
    detail = surfel_materials(surfels, bases, options)[:, :3] / (weights @ color)
    detail = torch.where(weights @ bases["patterned"] > 0, detail, 1.0)
    return weights, detail, Bases(color, bases["roughness"][:, 0].clone(), _metallic(bases, options)[:, 0])

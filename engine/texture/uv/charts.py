"""Cut a surface into few charts: split each patch until it lies flat, then join neighbours while they still do."""

import heapq

import numpy as np

from ...jit.threads import in_threads
from .flatten import Chart, flattened, hull_of
from .options import UV
from .patches import clustered, distinct
from .seams import recut, straightened
from .surface import Surface


def charts_of(surface: Surface) -> list[Chart]:
    pieces = len(surface.connected(np.zeros(len(surface.faces), int)))
    regions = surface.connected(clustered(surface, pieces + min(UV.patches, len(surface.faces) // UV.patch_faces)))
    for _ in range(UV.rounds):
        patches = in_threads(lambda region: _split(surface.part(region)), straightened(surface, regions))
        charts = _joined(surface, [chart for own in patches for chart in own])
        regions = [chart.faces for chart in charts]
    return charts


def halved(surface: Surface) -> list[Chart]:
    """Two or more charts of a connected surface of two or more faces."""
    sides = recut(surface, clustered(surface, 2) == 0)
    return [chart for side in surface.connected(sides) for chart in _split(surface.part(side))]


def _split(surface: Surface) -> list[Chart]:
    chart = _chart(surface, UV.leniency)
    return [chart] if chart else halved(surface)


def _chart(surface: Surface, leniency: float, rotations: np.ndarray | None = None) -> Chart | None:
    if len(surface.faces) > leniency * UV.most_faces:
        return None
    chart = flattened(surface, _most_strain(surface.areas.sum(), leniency), rotations)
    return chart if chart and _is_compact(chart.outline[:, 0], chart.area, surface.lengths.max(), leniency) else None


def _most_strain(area: float, leniency: float) -> float:
    return (leniency * UV.distortion) ** 2 * (area + UV.slack)


def _is_compact(outline: np.ndarray, area: float, longest_edge: float, leniency: float) -> bool:
    hull, length = hull_of(outline)
    longest = max(UV.longest, UV.longest_in_edges * longest_edge)
    return hull - area <= leniency * UV.hollowness * (area + UV.slack) and length <= leniency * longest


def _joined(surface: Surface, patches: list[Chart]) -> list[Chart]:
    """Join the most promising neighbours first. A chart's label is never used again, so old offers are known."""
    charts, labels = dict(enumerate(patches)), np.empty(len(surface.faces), int)
    for label, chart in charts.items():
        labels[chart.faces] = label
    offers: list[tuple[float, int, int, complex]] = []

    def offer(a: int, b: int) -> None:
        promise, turn = _promise(surface, charts[a], charts[b])
        if promise > 0:
            heapq.heappush(offers, (-promise, a, b, turn))

    for a, b in distinct(labels[surface.pairs]).tolist():
        offer(a, b)
    label = len(charts)
    while offers:
        _, a, b, turn = heapq.heappop(offers)
        if a not in charts or b not in charts:
            continue
        faces, rotations = (
            np.r_[charts[a].faces, charts[b].faces],
            np.r_[charts[a].rotations, turn * charts[b].rotations],
        )
        order = np.argsort(faces, kind="stable")
        if union := _chart(surface.part(faces[order]), _leniency(charts[a], charts[b]), rotations[order]):
            del charts[a], charts[b]
            label += 1
            charts[label], labels[union.faces] = union, label
            across = surface.twins.ravel()[_border(union)]
            for neighbour in np.unique(labels[across[across >= 0] // 3]).tolist():
                offer(neighbour, label)
    return list(charts.values())


def _leniency(a: Chart, b: Chart) -> float:
    return UV.leniency if min(a.area, b.area) < UV.crumb else 1.0


def _border(chart: Chart) -> np.ndarray:
    """[B] the mesh's half-edges."""
    return 3 * chart.faces[chart.border // 3] + chart.border % 3


def _promise(surface: Surface, a: Chart, b: Chart) -> tuple[float, complex]:
    """How much two neighbours gain from being one, or 0 if that is not worth trying; and the turn that fits b to a."""
    borders = _border(a), _border(b)
    _, in_a, in_b = np.intersect1d(surface.twins.ravel()[borders[0]], borders[1], return_indices=True)
    lengths, costs = surface.lengths.ravel(), surface.seam_costs.ravel()
    contact = lengths[borders[0][in_a]].sum() / min(lengths[border].sum() for border in borders)
    area, leniency = a.area + b.area, _leniency(a, b)
    if contact < UV.least_contact or a.strain + b.strain > _most_strain(area, leniency):
        return 0.0, 1

    fixed, moved = a.outline[in_a].ravel(), b.outline[in_b, ::-1].ravel()
    turn = np.exp(1j * np.angle(np.vdot(moved - moved.mean(), fixed - fixed.mean())))
    shift = fixed.mean() - turn * moved.mean()
    gap = np.sqrt(np.mean(np.abs(turn * moved + shift - fixed) ** 2) / (min(a.area, b.area) + UV.slack))
    outline = np.r_[a.outline[:, 0], turn * b.outline[:, 0] + shift]
    if gap > UV.widest_gap or not _is_compact(outline, area, lengths[np.r_[borders]].max(), leniency):
        return 0.0, 1
    saved = costs[borders[0][in_a]].sum() / min(costs[border].sum() for border in borders)
    return float(saved * (1 - gap / UV.widest_gap)), turn

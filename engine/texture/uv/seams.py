"""Move the seams between patches to the shortest way, which runs along creases, by minimum cuts."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra, maximum_flow

from ...geometry.triangles import link
from .options import UV
from .patches import distinct
from .surface import Surface

_FLOW_STEPS = 30  # whole units in the mean capacity; scipy's flows are integers


def straightened(surface: Surface, regions: list[np.ndarray]) -> list[np.ndarray]:
    """Connected regions of faces like `regions`, with shorter seams."""
    regions, labels = list(regions), np.empty(len(surface.faces), int)
    for label, region in enumerate(regions):
        labels[region] = label
    for a, b in distinct(labels[surface.pairs]):
        both = np.sort(np.r_[regions[a], regions[b]], kind="stable")
        first = recut(surface.part(both), labels[both] == a)
        regions[a], regions[b] = both[first], both[~first]
        labels[both] = np.where(first, a, b)
    return surface.connected(labels)


def recut(surface: Surface, first: np.ndarray) -> np.ndarray:
    """[F] bool, the side of the cheapest seam near that around `first` [F]. Neither side vanishes."""
    pairs, count = surface.pairs, len(first)
    beside = np.unique(pairs[first[pairs[:, 0]] != first[pairs[:, 1]]])
    if not len(beside):
        return first
    # A ring of faces around the vertices is two steps across edges.
    limit = 2 * UV.seam_rings / UV.seam_play
    depth = dijkstra(link(pairs, count), indices=beside, unweighted=True, min_only=True, limit=limit).clip(max=limit)
    free = depth < UV.seam_play * np.where(first, depth[first].max(), depth[~first].max())
    if not free.any():
        return first

    source, sink = free.sum(), free.sum() + 1
    node = np.where(free, np.cumsum(free) - 1, np.where(first, source, sink))
    touched = free[pairs[:, 0]] | free[pairs[:, 1]]
    ends, costs = node[pairs[touched]].astype(np.int32), surface.seam_costs.ravel()[surface.inner_edges[touched]]
    units = np.ceil(costs * (_FLOW_STEPS / costs.mean())).astype(np.int32)
    capacity = sparse.csr_matrix((units.repeat(2), (ends.ravel(), ends[:, ::-1].ravel())), (sink + 1, sink + 1))
    spare = (capacity - maximum_flow(capacity, source, sink).flow) > 0
    reached = np.zeros(sink + 1, bool)
    reached[breadth_first_order(spare, source, return_predecessors=False)] = True
    return reached[node]

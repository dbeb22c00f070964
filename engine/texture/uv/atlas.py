"""A mesh's UVs: its charts, laid out on one square."""

from dataclasses import dataclass

import numpy as np

from ...geometry.triangles import Mesh
from .charts import charts_of, halved
from .flatten import Chart
from .options import UV
from .packing import Layout, packed
from .surface import Surface, surface_of


@dataclass(eq=False)
class Atlas:
    """The mesh's vertices, repeated wherever charts meet."""

    source: np.ndarray  # [W] the mesh's vertex
    faces: np.ndarray  # [F, 3] into these
    uv: np.ndarray  # [W, 2] in 0..1, v downwards as in glTF


def unwrap(mesh: Mesh, size: int) -> Atlas:
    """Lay the mesh out on a square of `size` texels. Every face gets an area of its own, and none is mirrored."""
    if not len(mesh.faces) or not np.isfinite(mesh.vertices).all():
        raise ValueError("only a mesh with faces and finite vertices can be unwrapped")
    surface = surface_of(mesh)
    charts, layout = _filling(surface, charts_of(surface), size)
    faces, placed, count = np.empty_like(mesh.faces), [], 0
    for chart, turn, shift in zip(charts, layout.turns, layout.shifts, strict=True):
        faces[chart.faces] = chart.corners + count
        placed.append(layout.scale * turn * chart.points + shift)
        count += len(chart.points)
    source, points = np.empty(count, np.int64), np.concatenate(placed)
    source[faces] = mesh.faces
    return Atlas(source, faces, np.stack([points.real, 1 - points.imag], 1))


def _filling(surface: Surface, charts: list[Chart], size: int) -> tuple[list[Chart], Layout]:
    """The charts and their layout. A few large ones can leave wide gaps, and are then halved."""
    best = charts, packed(charts, size)
    for _ in range(UV.halvings):
        scale, largest = best[1].scale, max(charts, key=lambda chart: chart.area)
        border = sum(np.abs(np.diff(chart.outline)).sum() for chart in best[0])
        fill = scale**2 * surface.areas.sum() + scale * border * UV.gutter / size
        if fill >= UV.least_fill or len(largest.faces) == 1:
            break
        charts = [chart for chart in charts if chart is not largest] + halved(surface.part(largest.faces))
        if (layout := packed(charts, size)).scale > scale:
            best = charts, layout
    return best

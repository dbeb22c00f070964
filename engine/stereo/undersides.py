"""What the hull adds under a subject that was flipped: few photos see its underside edge-on, so a ridge remains there.

In each round the subject stood on a table, and so ends at a plane. The lowest measured points tell that plane, unless a
plain foot reaches further. The photos of the other rounds show by their shading which it is.
"""

import logging
from collections.abc import Sequence

import numpy as np

from ..geometry.layout import Plane
from ..geometry.triangles import Mesh
from ..geometry.volume import Volume
from ..geometry.zbuffer import draw_mesh
from ..jit.threads import in_threads
from .options import StereoOptions
from .pictures import Pictures
from .shading import Judge

log = logging.getLogger(__name__)


def find_supports(
    solid: Volume, mesh: Mesh, sure: np.ndarray, pictures: Pictures, ups: Sequence[np.ndarray], options: StereoOptions
) -> list[Plane]:
    """The planes to cut `solid` at, normal to the tables' `ups`. `sure` [V] marks what is measured of its `mesh`."""
    supports = []
    for up in ups if sure.any() else ():
        heights = mesh.vertices @ up
        plane = Plane(up, float(np.quantile(heights[sure], options.stray_low)) - solid.spacing / 2)
        beneath = heights < plane.height - solid.spacing
        if beneath.sum() >= options.smallest_lid and _is_false(solid, mesh, beneath, plane, pictures, options):
            supports.append(plane)
    return supports


def _is_false(
    solid: Volume, mesh: Mesh, beneath: np.ndarray, plane: Plane, pictures: Pictures, options: StereoOptions
) -> bool:
    pictures, cut = pictures.at_pixel(solid.spacing), solid.above(plane.normal, plane.height)
    coarse = [volume.halved().surface() for volume in (solid, cut)]
    doubtful = np.append(beneath[mesh.faces].any(1), False)
    # Where only one of the two has a surface, the masks would decide, and they are what left the ridge.
    shown = list(
        in_threads(lambda x: doubtful[draw_mesh(mesh, x)[1]] & (draw_mesh(coarse[1], x)[1] >= 0), pictures.cameras)
    )
    if not any(pixels.any() for pixels in shown):
        return False
    judge = Judge.of(pictures, shown, options)
    whole, flat = in_threads(lambda surface: judge.error(surface, options), coarse)
    log.info("An underside's error is %.3f, and %.3f when cut off flat", whole, flat)
    return bool(flat < options.convincing * whole)

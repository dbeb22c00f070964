"""How sure the photos are of a mesh's shape, for each vertex. docs/result-folder.md defines the verdicts."""

import numpy as np
from bpy.types import Collection, Mesh

from ...engine.formats.result import FEWEST_PHOTOS
from .. import scans
from ..blender.attributes import read, write

# A hidden attribute of the vertices: a row of `LEGEND`, counted from 1. Vertices that were added, as on a cap, read 0.
VERDICT = ".flashscan_verdict"
# The report sheet's colours, which the warnings name: as displayed, and as Blender's icon.
LEGEND = (
    ((0.84, 0.84, 0.82), "OUTLINER_COLLECTION", "Confirmed by the photos"),
    ((1.0, 0.51, 0.08), "COLLECTION_COLOR_02", "Unlike the photos"),
    ((0.24, 0.51, 1.0), "COLLECTION_COLOR_05", "Hardly seen: a guess"),
)


def keep_verdicts(mesh: Mesh) -> None:
    """In place of the counts of model.glb, which exporters would pass on."""
    names = [name for name in ("_CONFIDENCE", "_SEEN_BY") if name in mesh.attributes]
    if [(mesh.attributes[name].data_type, mesh.attributes[name].domain) for name in names] == [("FLOAT", "POINT")] * 2:
        agreeing, seeing = (read(mesh, name) for name in names)
        write(mesh, VERDICT, np.where(agreeing > 0, 1, np.where(seeing >= FEWEST_PHOTOS, 2, 3)), "INT")
    for name in names:
        mesh.attributes.remove(mesh.attributes[name])


def is_known(scan: Collection) -> bool:
    return any(VERDICT in obj.data.attributes for obj in scans.meshes(scan))


def is_shown(scan: Collection) -> bool:
    return scan.flashscan.show_confidence and is_known(scan) and not scans.shows_surfels(scan)


def vertex_colors(mesh: Mesh) -> np.ndarray:
    """[V, 3] what no photo was asked about counts as a guess."""
    colors = np.array([LEGEND[-1][0], *(color for color, _, _ in LEGEND)], np.float32)
    return colors.take(read(mesh, VERDICT) if VERDICT in mesh.attributes else [0] * len(mesh.vertices), 0, mode="clip")

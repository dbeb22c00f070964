"""Parts that the pretrained segmenter leaves off, such as a plain handle of another colour.

From a tripod they show as changes in a room that stays, and those changes meet in space.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..capture.develop import spread
from ..capture.images.pixels import resize
from ..capture.views import View
from ..geometry.hull import signed_distance
from ..geometry.turntable import find_circles
from ..geometry.votes import votes
from ..jit.threads import in_threads
from .options import OPTIONS
from .tables import plane_under
from .unit_scene import UnitScene
from .voxels import Voxels

_TOUCHING = np.ones((3, 3, 3))


def find_appendages(views: list[View], hull: Voxels, scene: UnitScene) -> Voxels | None:
    """What hangs on the `hull` of these masked `views`. What lies flat on the table is a card or a shadow."""
    circles = find_circles({index: view.camera.world_to_camera for index, view in enumerate(views)})
    rings = [[views[index] for index in spread(circle.photos, OPTIONS.ring_views)] for circle in circles]
    rings = [ring for ring in rings if len({view.color.shape for view in ring}) == 1]
    longest = int(np.bincount([view.round for view in views]).argmax())  # What lies in others only, this one carves.
    table, up = scene.region.tables[longest], scene.ups[longest]
    if not rings or up is None or not (table := table or plane_under(hull, up, scene, views)):
        return None
    changed = _changed_space(rings, hull, scene)
    outside = np.ones_like(changed.filled)
    outside[tuple(np.rint((hull.centres() - changed.corner) / changed.step).astype(int).T)] = False
    gaps = changed.step * ndimage.distance_transform_edt(outside)[changed.filled]
    # The shadows along the outline would join everything.
    parts, count = ndimage.label(changed.where(gaps > OPTIONS.appendage_gap).filled, _TOUCHING)
    part, heights, kept = parts[changed.filled], table.above(changed.centres()), np.zeros(count + 1, bool)
    for number in range(1, count + 1):
        own = part == number
        juts = gaps[own].min() < 2 * OPTIONS.appendage_gap and gaps[own].max() > OPTIONS.appendage_reach[0]
        kept[number] = juts and heights[own].mean() > OPTIONS.appendage_height
    if not kept.any():
        return None
    rounds = round(2 * OPTIONS.appendage_gap / changed.step)
    return replace(changed, filled=ndimage.binary_dilation(kept[parts], _TOUCHING, rounds, changed.filled))


def _changed_space(rings: list[list[View]], hull: Voxels, scene: UnitScene) -> Voxels:
    """Around the `hull`: where nearly all views that could show the room show something else."""
    compared = [pair for ring in in_threads(lambda ring: _compared(ring, scene), rings) for pair in ring]
    cameras, step = [scene.camera(view) for ring in rings for view in ring], OPTIONS.appendage_voxel
    low, high = hull.bounds(OPTIONS.appendage_reach[1])
    grid = Voxels(low, step, np.ones(np.ceil((high - low) / step).astype(int), bool))
    points = grid.centres()
    (framed, telling), (_, staying) = (votes(points, cameras, list(maps)) for maps in zip(*compared, strict=True))
    return grid.where((framed * telling > OPTIONS.jutting) & (staying < OPTIONS.prompt_dissent * telling))


def _compared(ring: list[View], scene: UnitScene) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each view of one tripod, [h, w] twice: where the room is known and not masked, and where it shows there."""
    colors = np.array([scene.picture(view).color for view in ring])  # [N, h, w, 3]
    masks = (resize(view.silhouette.astype(np.float32), (colors.shape[2], colors.shape[1])) > 0.5 for view in ring)
    clear = np.array([signed_distance(mask) < -1 for mask in masks])
    count = clear.sum(0)

    def changes() -> np.ndarray:
        """[N, h, w, 3] from each pixel's median over the views that have it clear."""
        ranked = np.sort(np.where(clear[..., None], colors, np.float32(99)), axis=0)
        return colors - np.take_along_axis(ranked, (count // 2).clip(max=len(ring) - 1)[None, ..., None], 0)

    for color, change, own in zip(colors, changes(), clear, strict=True):
        color -= np.median(change[own], 0) if own.any() else 0  # exposure and white balance
    staying = clear & (np.abs(changes()).max(3) < OPTIONS.room_change)
    known = (count > 2) & (2 * staying.sum(0) > count)  # A patterned turntable is never the same twice.
    return list(zip((clear & known).astype(np.float32), (staying & known).astype(np.float32), strict=True))

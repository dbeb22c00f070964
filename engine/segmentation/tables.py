"""The table of each round. A turntable is often plain, and has no sparse points to tell it by."""

from functools import cache

import numpy as np

from ..capture.develop import spread
from ..capture.views import Ground, View
from ..geometry.layout import Plane
from ..geometry.options import OPTIONS as GEOMETRY
from .options import OPTIONS
from .unit_scene import UnitScene
from .voxels import Voxels


def round_tables(scene: UnitScene, whole: list[View], masked: list[View]) -> list[Ground | None]:
    """From the views before and after masking."""
    hull, grounds = cache(lambda: scene.hull_of(masked, sides=OPTIONS.rough_sides)), list[Ground | None]()
    for number, (up, table) in enumerate(zip(scene.ups, scene.region.tables, strict=True)):
        own = [index for index, view in enumerate(masked) if view.round == number]
        if table is None and up is not None:
            table = plane_under(hull(), up, scene, masked)
        lenses = np.reshape([scene.camera(masked[index]).position for index in own], (-1, 3))
        if table is None or np.sum(table.above(lenses) > 0) < GEOMETRY.table_cameras * len(own):
            grounds.append(None)  # The subject hangs, or stands on a stalk.
        else:
            grounds.append(scene.ground(table, [whole[n] for n in own], [masked[n] for n in own]))
    return grounds


def plane_under(hull: Voxels, up: np.ndarray, scene: UnitScene, views: list[View]) -> Plane | None:
    """Through the lowest point that some photo shows. The hull goes on beneath it, where none can look."""
    lows = []
    for view in spread(views, OPTIONS.teaching_views):
        camera = scene.camera(view)
        depth = hull.depth(camera)
        if (shown := np.isfinite(depth)).any() and camera.position @ up > 0:
            lows.append(np.min(camera.position @ up + (camera.pixel_rays()[shown] @ up) * depth[shown]))
    return Plane(up, float(np.percentile(lows, 10)) - hull.step / 2) if lows else None

"""Showing Blender a job while it runs: the sparse points, then the visual hull, then the fit."""

import math
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..capture.inventory import Inventory
from ..fit.loop import Recipe
from ..fit.working_scene import WorkingScene
from ..formats.preview import MAX_PREVIEW_SURFELS, Preview, write_preview
from ..geometry.layout import find_table, framed_sphere
from ..geometry.neighbours import plane_normals
from ..geometry.rotations import quats_facing
from ..model.storage import describe_model
from .job import Job

SECONDS_BETWEEN_PREVIEWS = 2.0
FAINT = 0.2  # opacity; Blender draws the preview opaque
GREY = 0.5  # linear; nothing has a colour before the fit
HULL_SPACING = 0.025  # of the subject's radius
POINT_SIZE = 0.005  # of the radius that the photos frame
TABLE_CLEARANCE = 0.02  # likewise; nearer points belong to the table
FEWEST_POINTS = 100  # fewer show no shape


def preview_points(job: Job, inventory: Inventory) -> None:
    """Those that the photos aim at, without the table. They are there long before the photos are read and masked."""
    posed = [(shot.pose, shot.photo.size) for shot in inventory.shots if shot.pose]
    if not (_starts_anew(job) and posed) or inventory.points is None:
        return
    cameras = [pose.lens_for(size).pinhole(pose.world_to_camera) for pose, size in posed]
    centre, radius = framed_sphere(cameras)
    points = inventory.points[np.linalg.norm(inventory.points - centre, axis=1) < radius]
    if table := find_table(cameras, inventory.points):
        points = points[table.above(points) > TABLE_CLEARANCE * radius]
    if len(points) >= FEWEST_POINTS:
        points = points[:: math.ceil(len(points) / MAX_PREVIEW_SURFELS)]
        _write(job.folder, _grey(points, plane_normals(points), POINT_SIZE * radius, sparse=True))


def preview_hull(job: Job, scene: WorkingScene) -> None:
    """For the time that stereo takes."""
    if _starts_anew(job) and scene.silhouettes is not None:
        points, normals = (array[:MAX_PREVIEW_SURFELS] for array in scene.start_points(HULL_SPACING))
        _write(job.folder, _grey(points * scene.unit + scene.origin, normals, 0.7 * HULL_SPACING * scene.unit))


class Previewer:
    def __init__(self, folder: Path) -> None:
        self._folder, self._written_at = folder, -math.inf

    def __call__(self, recipe: Recipe) -> None:
        if time.monotonic() - self._written_at < SECONDS_BETWEEN_PREVIEWS:
            return
        model = recipe.model()
        result, surfels = describe_model(model, recipe.scene.origin, recipe.scene.unit)
        shown = np.flatnonzero(surfels.opacities > min(FAINT, surfels.opacities.mean() / 2))
        stride = max(math.ceil(len(shown) / MAX_PREVIEW_SURFELS), 1)
        shown = shown[::stride]
        colors = model.materials()[:, :3].cpu().numpy()
        shape = surfels.positions[shown], surfels.rotations[shown], surfels.scales[shown] * math.sqrt(stride)
        _write(self._folder, Preview(*shape, colors[shown], result.bases if recipe.has_materials else []))
        self._written_at = time.monotonic()


def _starts_anew(job: Job) -> bool:
    """Otherwise the user has already seen more than these."""
    return job.preview and not (job.resuming or job.redo)


def _grey(points: np.ndarray, normals: np.ndarray, size: float, sparse: bool = False) -> Preview:
    count = len(points)
    return Preview(points, quats_facing(normals), np.full((count, 2), size), np.full((count, 3), GREY), [], sparse)


def _write(folder: Path, preview: Preview) -> None:
    with suppress(OSError):  # A lost preview must not cost the job.
        write_preview(folder, preview)

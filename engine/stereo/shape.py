"""The stereo stage: from posed photos and their hull to a `MeasuredShape`, and its file in the result folder."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..capture.names import listed
from ..capture.views import Capture, View
from ..formats.arrays import Layout, array_bytes, check_layout, reading_arrays
from ..formats.settings import Settings
from ..geometry.hull import Silhouettes
from ..geometry.triangles import Mesh
from ..geometry.volume import Volume
from ..jit.threads import meanwhile
from ..model.ordinary_light.recognise import find_flash
from ..model.surface import pixel_width
from .adjustment import Corrections, adjust_cameras
from .blur import find_blurred
from .depths import confirmed, count_agreeing, measure_depths
from .fusion import fuse_depths
from .lids import open_hollows
from .options import STEREO, StereoOptions
from .patches import choose_views
from .pictures import SUBJECT, Pictures
from .undersides import find_supports

log = logging.getLogger(__name__)

SHAPE_VERSION = 1
_LAYOUT: Layout = {
    "vertices": ("f4", "V", 3),
    "faces": ("i4", "F", 3),
    "trust": ("f4", "V"),
    "motions": ("f8", "P", 4, 4),
    "zooms": ("f8", "P"),
    "blurred": ("b", "P"),
    "flashes": ("f8", "L", 3),  # one or none
}


@dataclass(frozen=True, eq=False)
class MeasuredShape:
    """In the working frame, from P photos."""

    mesh: Mesh  # closed
    trust: np.ndarray  # [V] float32: 1 where stereo has measured a vertex, less in a plain hollow, 0 on the hull
    corrections: Corrections  # of the photos' cameras
    blurred: np.ndarray  # [P] photos to leave out, as sharp ones show the same places
    flash: np.ndarray | None  # [3] about where it is in the camera's frame; None in ordinary light

    def corrected(self, views: list[View], unit: float = 1.0) -> list[View]:
        """The P `views` with better cameras. `unit` is the working frame's, in theirs."""
        cameras = self.corrections.applied([view.camera for view in views], unit)
        return [replace(view, camera=camera) for view, camera in zip(views, cameras, strict=True)]

    def sharp(self, views: list[View]) -> list[View]:
        return [view for view, blurred in zip(views, self.blurred, strict=True) if not blurred]

    def warnings(self, views: list[View]) -> list[str]:
        names = [view.name for view, blurred in zip(views, self.blurred, strict=True) if blurred]
        return [f"Left out as blurred, since sharp photos show the same places: {listed(names)}."] if names else []


def measure_shape(
    capture: Capture,
    silhouettes: Silhouettes,
    box: tuple[np.ndarray, np.ndarray],
    settings: Settings,
    progress: Callable[[float], None] = lambda share: None,
    options: StereoOptions = STEREO,
) -> MeasuredShape | None:
    """All is in the working frame. `box` has the corners of the hull of the `silhouettes`.

    None if the masks disagree so much that they enclose nothing.
    """
    pixel = pixel_width([view.camera for view in capture.views], SUBJECT)
    voxel = max(options.voxel * pixel, float(np.prod(box[1] - box[0]) / options.most_voxels) ** (1 / 3))
    low, high = box[0] - options.truncation * voxel, box[1] + options.truncation * voxel
    hull = Volume(low, voxel, silhouettes.field(low, high, voxel) / np.float32(voxel))
    if ground := capture.ground:
        hull = hull.above(ground.normal, ground.height - settings.keep_ground * options.kept_ground)
    pictures = Pictures.read(capture, pixel / options.levels[-1][0])
    progress(0.1)
    depths = measure_depths(pictures, hull, pixel, options, lambda share: progress(0.1 + 0.6 * share))
    depths = confirmed(depths, pixel, options)
    solid = fuse_depths(depths, hull, capture.rendered, options)
    if solid.distance.min() >= 0:
        return None

    def surface() -> tuple[Mesh, np.ndarray]:
        mesh = solid.surface()
        agreeing = count_agreeing(depths, mesh.vertices, mesh.normals, options.agreement * pixel, options)[0]
        return mesh, agreeing >= options.confirmations

    mesh, sure = surface()
    progress(0.75)
    if (flash := capture.light_position) is None:
        flash = find_flash(capture.views, mesh, sure, capture.flash_noted)
    ups = [table.normal for table in capture.round_grounds if table and flash is not None]
    for table in find_supports(solid, mesh, sure, pictures, ups, options):
        hull, solid = (volume.above(table.normal, table.height) for volume in (hull, solid))
        mesh, sure = surface()
    trust = sure.astype(np.float32)
    if options.hollows and flash is not None:
        exposures = np.array([view.exposure for view in capture.views])
        up = ground.normal if ground else None
        opened = open_hollows(solid, hull, mesh, sure, pictures, exposures, up, options)
        if opened is not solid:
            closed, solid = solid, opened.tidied(options.speck)
            mesh, sure = surface()
            trust = np.maximum(sure, options.hollow_trust * (closed.at(mesh.vertices) < -1), dtype=np.float32)
    if capture.rendered:  # Where an exact hull has stayed, the depths that agree with it are not what it shows.
        trust[hull.at(mesh.vertices) > -options.carved] *= options.hull_trust
    progress(0.9)

    corrections, blurred = Corrections.none(len(capture.views)), np.zeros(len(capture.views), bool)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(sure))[: options.adjusted_patches]
    if not capture.rendered and len(chosen) >= options.fewest_patches * len(capture.views):
        points, normals = mesh.vertices[chosen], mesh.normals[chosen]
        # Patches match only where many photos look, so others must tell what a photo alone shows.
        both = np.r_[chosen, np.linspace(0, len(sure) - 1, options.adjusted_patches).astype(int)]
        views = choose_views(mesh, mesh.vertices[both], mesh.normals[both], pictures.cameras_at(pixel), options)
        views, everywhere = np.split(views, [len(chosen)])
        # Around a subject that moves, no features beyond it have fixed the poses, so any gain is worth having.
        adjusting = replace(options, worthwhile=1.0) if capture.subject_moves else options
        with meanwhile(partial(find_blurred, pictures, points, normals, views, everywhere, options)) as found:
            corrections = adjust_cameras(pictures, points, normals, views, not settings.focal_length, adjusting)
            blurred = found()
    # As the file has it, so that a resumed job goes on with the same numbers.
    mesh = Mesh(mesh.vertices.astype(np.float32).astype(float), mesh.faces)
    return MeasuredShape(mesh, trust, corrections, blurred, flash)


def shape_bytes(shape: MeasuredShape) -> bytes:
    mesh = {"vertices": shape.mesh.vertices.astype(np.float32), "faces": shape.mesh.faces.astype(np.int32)}
    flashes = np.zeros((0, 3)) if shape.flash is None else np.array([shape.flash], float)
    rest = {"trust": shape.trust, "blurred": shape.blurred, "flashes": flashes}
    return array_bytes(mesh | vars(shape.corrections) | rest, SHAPE_VERSION)


def read_shape(path: Path, photos: int) -> MeasuredShape:
    """`photos` is the number of photos that it must have been measured in."""
    with reading_arrays(path, SHAPE_VERSION, "Use --overwrite to start again.") as arrays:
        arrays.setdefault("flashes", np.zeros((1, 3)))  # Earlier files do not tell.
        check_layout(arrays, _LAYOUT, P=photos)
        mesh = Mesh(arrays["vertices"].astype(float), arrays["faces"].astype(np.int64))
        small = np.abs(arrays["motions"] - np.eye(4)).max() < 1 and np.abs(arrays["zooms"] - 1).max() < 0.5
        small &= np.abs(mesh.vertices).max() < 10  # The subject's radius is 1.
        if not (0 <= mesh.faces.min() <= mesh.faces.max() < len(mesh.vertices) and small) or arrays["blurred"].all():
            raise ValueError("a number is out of range")
    corrections = Corrections(arrays["motions"], arrays["zooms"])
    return MeasuredShape(mesh, arrays["trust"], corrections, arrays["blurred"], next(iter(arrays["flashes"]), None))

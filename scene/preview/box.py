"""The box that limits a capture's subject: an empty whose own location and scale are in the result's coordinates.

A constraint carries it along with the scan, wherever the user has moved that.
"""

import itertools
import os
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Collection, Context, Object, Scene, SpaceView3D
from mathutils import Matrix

from .. import scans
from ..blender.attributes import read
from ..blender.viewports import frame

MARGIN = 0.05  # of the subject's longest side, on each side of a new box
_CAPTURE = "flashscan_limits"  # a box's custom property: the capture that it limits
_HOME = "flashscan_home"  # a mesh's custom property: its matrix and its first vertex, as imported
_FOLLOW = "Follow Scan"


def find(scene: Scene, capture: Path | None) -> Object | None:
    return _find(scene, os.path.realpath(capture)) if capture else None


def latest_scan(context: Context, capture: Path) -> Collection | None:
    """Of this file's own that are switched on and still have their surfels."""
    found = [layer.collection for layer in scans.scan_layers(context.view_layer.layer_collection)]
    mine = [scan for scan in found if scan.flashscan.capture == os.path.realpath(capture)]
    return next((scan for scan in reversed(mine) if scans.parts(scan, "surfels") and not scans.refusal(scan)), None)


def corners(box: Object) -> tuple[float, ...]:
    """The `box` setting. The engine's box cannot turn, so that of a turned empty is the one around it."""
    unit = box.empty_display_size * np.array([*itertools.product((-1, 1), repeat=3)])  # [8, 3]
    matrix = np.array(box.matrix_basis)
    points = unit @ matrix[:3, :3].T + matrix[:3, 3]
    return (*points.min(0).tolist(), *points.max(0).tolist())


def bounds(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest corner of surfels [N, 3], without the few strays that every fit has."""
    low, high = np.quantile(points[:: 1 + len(points) // 20_000], (0.001, 0.999), axis=0)
    return low, high


def frame_points(spaces: list[SpaceView3D], points: np.ndarray) -> None:
    low, high = bounds(points)
    frame(spaces, (low + high) / 2, 0.4 * float(np.linalg.norm(high - low)) or 1.0)


def surfel_positions(scan: Collection) -> np.ndarray:
    """[N, 3] in the result's coordinates."""
    return read(scans.parts(scan, "surfels")[0].data, "position")


def add(context: Context, capture: Path, points: np.ndarray) -> Object:
    low, high = bounds(points)
    box = bpy.data.objects.new("Subject Box", None)
    box[_CAPTURE] = os.path.realpath(capture)
    box.empty_display_type, box.lock_rotation = "CUBE", (True, True, True)
    box.location, box.scale = (low + high) / 2, (high - low) / 2 + MARGIN * (high - low).max()
    context.scene.collection.objects.link(box)
    return box


def welcome(scene: Scene, scan: Collection) -> None:
    """Note where a scan that has just been imported stands, and hand it its capture's box."""
    for obj in scans.meshes(scan):
        if obj.data.vertices:
            obj[_HOME] = [*np.ravel(obj.matrix_world).tolist(), *obj.data.vertices[0].co]
    if box := _find(scene, scan.flashscan.capture):
        follow(box, scan)


def has_left_home(scan: Collection) -> bool:
    """Whether the user has moved all of the scan's meshes from where a new scan of the capture will stand."""
    meshes = [obj for obj in scans.meshes(scan) if _knows_home(obj)]
    return bool(meshes) and not any(np.allclose(np.ravel(obj.matrix_world), obj[_HOME][:16]) for obj in meshes)


def follow(box: Object, scan: Collection | None) -> None:
    """Without a scan the box stands where the preview and a new scan do."""
    if _FOLLOW in box.constraints:
        box.constraints.remove(box.constraints[_FOLLOW])
    if scan is None:
        return
    meshes = [obj for obj in scans.meshes(scan) if _knows_home(obj)]
    if meshes and not scans.shows_surfels(scan):
        leader = max(meshes, key=lambda obj: len(obj.data.vertices))
        home = Matrix(np.reshape(leader[_HOME][:16], (4, 4)).tolist())
    else:  # Only the surfels can still show the user where the subject lies.
        leader, home = scans.parts(scan, "surfels")[0], Matrix()
        scan.flashscan.show = "SURFELS"
    constraint = box.constraints.new("CHILD_OF")
    constraint.name, constraint.target = _FOLLOW, leader
    constraint.inverse_matrix, constraint.set_inverse_pending = home.inverted(), False


def _find(scene: Scene, capture: str) -> Object | None:
    return next((obj for obj in scene.objects if obj.get(_CAPTURE) == capture and not obj.library), None)


def _knows_home(obj: Object) -> bool:
    """Applying a transform or setting the origin moves the vertices, after which the matrix tells nothing."""
    return _HOME in obj and bool(obj.data.vertices) and np.allclose(obj[_HOME][16:], obj.data.vertices[0].co)

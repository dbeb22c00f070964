"""The Subject Box: one empty for a capture, which limits its next reconstruction and what is extracted from its scan.

It stands on the review or the preview, or hangs on a scan's root, and the engine gets it in the result's coordinates.
"""

import os
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Collection, Context, Object, Scene, SpaceView3D
from mathutils import Matrix, Vector

from ...engine.formats.corrections import Box
from .. import scans
from ..blender.attributes import read
from ..blender.names import give_name
from ..blender.objects import adopt, moved, world_matrix, world_points
from ..blender.viewports import frame
from ..editing.locating import result_to_world
from ..parts.root import give_root, landing, occupants

MARGIN = 0.05  # of the subject's longest side, on each side of a new box
_CAPTURE = "flashscan_limits"  # a box's custom property: the capture that it limits
_FRAME = "flashscan_frame"  # another: where the result's coordinates lay when it was put down, for when it has no scan
# Up to format 3, a constraint carried the box along, and a scan could have a second box for extracting.
_OLD_CONSTRAINT, _OLD_PART = "Follow Scan", "extract_box"


def find(scene: Scene, capture: Path | None) -> Object | None:
    return _find(scene, os.path.realpath(capture)) if capture else None


def on_scan(scene: Scene, scan: Collection) -> Object | None:
    box = _find(scene, scan.flashscan.capture)
    return next(iter(scans.parts(scan, _OLD_PART)), box if box and _scan_of(box) == scan else None)


def latest_scan(context: Context, capture: Path) -> Collection | None:
    """The active one if it is of this capture, else the last. Of this file's own that are switched on."""
    found = [layer.collection for layer in scans.scan_layers(context.view_layer.layer_collection)]
    mine = [scan for scan in found if scan.flashscan.capture == os.path.realpath(capture) and not scans.refusal(scan)]
    return active if (active := scans.active_scan(context)) in mine else next(reversed(mine), None)


def shape(box: Object) -> Box:
    """In the result's coordinates. Rounded, so that standing it elsewhere on the same subject changes nothing."""
    center, rotation, scale = _in_result(box).decompose()
    size = 2 * box.empty_display_size * np.abs(scale[:])  # As tuples, since Blender 5 hands numpy float32.
    digits = 4 - int(np.floor(np.log10(size.max() or 1.0)))
    parts = np.round(center[:], digits), np.round(size, digits), np.round(np.degrees(rotation.to_euler()[:]), 2)
    return Box(*(tuple((part + 0.0).tolist()) for part in parts))


def bounds(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest corner of surfels [N, 3], without the few strays that every fit has."""
    low, high = np.quantile(points[:: 1 + len(points) // 20_000], (0.001, 0.999), axis=0)
    return low, high


def preview_landing(context: Context, points: np.ndarray) -> Vector:
    return landing(np.array(bounds(points)), list(occupants(context).values()))


def frame_points(spaces: list[SpaceView3D], points: np.ndarray) -> None:
    low, high = bounds(points)
    frame(spaces, (low + high) / 2, 0.4 * float(np.linalg.norm(high - low)) or 1.0)


def surfel_positions(scan: Collection) -> np.ndarray:
    """[N, 3] in the result's coordinates."""
    return np.concatenate([np.empty((0, 3)), *(read(obj.data, "position") for obj in scans.parts(scan, "surfels"))])


def add_to_preview(context: Context, capture: Path, points: np.ndarray, place: Vector) -> Object:
    box = _new(context, os.path.realpath(capture), points)
    stand_on_preview(box, place)
    return box


def add_to_scan(context: Context, scan: Collection) -> Object:
    """Around its selected meshes, else around all of it. The capture's box comes over, if it stands elsewhere."""
    box = _find(context.scene, scan.flashscan.capture)
    if box is None:
        meshes = [obj for obj in scans.meshes(scan) if obj.select_get()] or scans.meshes(scan)
        points = moved(world_points(meshes), result_to_world(scan).inverted_safe())
        points = points if len(points) else surfel_positions(scan)
        box = _new(context, scan.flashscan.capture, points if len(points) else np.eye(3))
    _stand(box, result_to_world(scan), give_root(scan))
    return box


def welcome(scene: Scene, scan: Collection) -> None:
    """Hand a scan that has just been imported its capture's box."""
    if box := _find(scene, scan.flashscan.capture):
        _stand(box, result_to_world(scan), give_root(scan))


def stand_on_preview(box: Object, place: Vector) -> None:
    _stand(box, Matrix.Translation(place), None)


def _new(context: Context, capture: str, points: np.ndarray) -> Object:
    low, high = bounds(points)
    box = bpy.data.objects.new("Box", None)
    give_name(box, "Subject Box")
    box[_CAPTURE], box.empty_display_type, box.show_in_front = capture, "CUBE", True
    box.location, box.scale = (low + high) / 2, (high - low) / 2 + MARGIN * (high - low).max()
    context.scene.collection.objects.link(box)
    return box


def _stand(box: Object, result: Matrix, root: Object | None) -> None:
    """At the same place on the subject, whose coordinates `result` takes into the world."""
    box.matrix_basis, box.parent = result @ _in_result(box), None
    box[_FRAME] = np.ravel(result).tolist()
    if _OLD_CONSTRAINT in box.constraints:
        box.constraints.remove(box.constraints[_OLD_CONSTRAINT])
    if root is not None:
        adopt(root, box)


def _in_result(box: Object) -> Matrix:
    if scan := _scan_of(box):
        return result_to_world(scan).inverted_safe() @ world_matrix(box)
    result = Matrix(np.reshape(box[_FRAME], (4, 4)).tolist()) if _FRAME in box else Matrix()
    return result.inverted_safe() @ box.matrix_basis


def _scan_of(box: Object) -> Collection | None:
    holders = box.parent.users_collection if box.parent and box.parent.get(scans.PART) == "root" else ()
    return next((scan for scan in holders if scan.flashscan.version), None)


def _find(scene: Scene, capture: str) -> Object | None:
    return next((obj for obj in scene.objects if obj.get(_CAPTURE) == capture and not obj.library), None)

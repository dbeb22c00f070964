"""A scan's root, the empty at its base that moves all of it, and finding it a free place on the floor."""

import bpy
import numpy as np
from bpy.types import Collection, Context, Object
from mathutils import Vector

from .. import scans
from ..blender.names import give_name
from ..blender.objects import adopt, base_of, world_points

_GAP = 0.25  # between neighbours, as a share of the newcomer's longest side


def points_of(scan: Collection) -> np.ndarray:
    """[N, 3] in the world: of the meshes, else of the surfels. A scan with neither is a point."""
    found = (world_points(objects) for objects in (scans.meshes(scan), scans.parts(scan, "surfels")))
    return next((points for points in found if len(points)), np.zeros((1, 3)))


def give_root(scan: Collection) -> Object:
    """Unless it has one. Nothing moves."""
    if root := scans.root(scan):
        return root
    points = points_of(scan)
    root = bpy.data.objects.new("Root", None)
    give_name(root, f"{scan.name} Root")
    root[scans.PART] = "root"
    root.location = base_of(Vector(points.min(0)), Vector(points.max(0)))
    root.empty_display_size = 0.06 * float(np.ptp(points, axis=0).max()) or 1.0
    root.show_in_front = True  # to be clicked, though a mesh stands on it
    for obj in [obj for obj in scan.all_objects if obj.parent is None and obj.is_editable]:
        adopt(root, obj)
    scan.objects.link(root)
    return root


def occupants(context: Context) -> dict[Collection | Object, np.ndarray]:
    """The points [N, 3] of each scan, extracted object and asset that is in sight."""
    layers = scans.scan_layers(context.view_layer.layer_collection)
    found = {layer.collection: points_of(layer.collection) for layer in layers if layer.is_visible}
    ours = [obj for obj in context.view_layer.objects if scans.SOURCE in obj or scans.ASSET in obj]
    return found | {obj: points for obj in ours if obj.visible_get() and len(points := world_points([obj]))}


def landing(points: np.ndarray, others: list[np.ndarray]) -> Vector:
    """The move that stands `points` [N, 3] on the floor: on the origin if that is free, else at the end of the row."""
    shift = -base_of(Vector(points.min(0)), Vector(points.max(0)))
    if any(overlap(points + shift, other) for other in others):
        shift.x = next_to(points, others)
    return shift


def next_to(points: np.ndarray, others: list[np.ndarray]) -> float:
    """The move along X to the end of the row."""
    gap = _GAP * np.ptp(points, axis=0).max()
    return float(max((other[:, 0].max() for other in others), default=0.0) + gap - points[:, 0].min())


def overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the boxes around two sets of points meet."""
    return bool((first.min(0) <= second.max(0)).all() and (second.min(0) <= first.max(0)).all())


def land(context: Context, scan: Collection) -> None:
    context.view_layer.update()
    others = [points for owner, points in occupants(context).items() if owner != scan]
    give_root(scan).location += landing(points_of(scan), others)

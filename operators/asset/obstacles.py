"""A reason for being disabled that several operators share."""

from bpy.types import Context

from ...scene import scans


def meshes_obstacle(context: Context) -> str | None:
    return scans.obstacle(context) or (None if scans.meshes(scans.polled_scan(context)) else "This scan has no meshes")

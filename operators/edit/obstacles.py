"""Reasons for being disabled that the editing operators share."""

from bpy.types import Context

from ...scene import scans
from ..base import object_mode_obstacle


def scan_obstacle(context: Context) -> str | None:
    """Blender's undo in Edit Mode would not take back a change to materials or surfels."""
    return scans.edit_obstacle(context) or object_mode_obstacle(context)


def basis_obstacle(context: Context) -> str | None:
    return None if scans.active_basis(scans.polled_scan(context)) else "Choose a basis in the list first"

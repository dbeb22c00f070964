"""Reasons for being disabled that several operators share."""

from bpy.types import Context

from ...scene import scans


def scan_obstacle(context: Context) -> str | None:
    return "There is no scan" if scans.active_scan(context) is None else None


def meshes_obstacle(context: Context) -> str | None:
    scan = scans.active_scan(context)
    return "There is no scan with meshes" if scan is None or not scans.meshes(scan) else None

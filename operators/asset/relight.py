from typing import Any

from bpy.props import EnumProperty
from bpy.types import Context

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.asset import lighting
from ...scene.blender.viewports import select_only
from ..base import Verb
from ..requirements import editable_scan
from .look_through import look_through


def _scan_or_way_back(context: Context) -> str | None:
    """The way back stays open when the scan has been deleted."""
    return editable_scan(context) if context.scene.flashscan_lighting.mode == "SCENE" else None


class Relight(Verb):
    bl_idname = "flashscan.relight"
    bl_label = "Relight"
    bl_description = "Choose how the scan is lit. Your own world, lights and settings are put aside, not lost"
    bl_options = {"UNDO"}
    requires = (_scan_or_way_back,)

    mode: EnumProperty(name="Light", description="What lights the scan", items=lighting.MODES, default="FLASH")  # type: ignore[valid-type]

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        about = next(about for key, _, about in lighting.MODES if key == properties.mode)
        reason = lighting.why_unavailable(scans.active_scan(context), properties.mode)
        return f"{about}.\nDisabled: {reason}" if reason else about

    def run(self, context: Context) -> None:
        if self.mode == "SCENE":
            return lighting.restore(context)
        scan = scans.active_scan(context)
        if reason := lighting.why_unavailable(scan, self.mode):
            raise InputError("Relight", reason, "Select another scan, or import one.")
        lighting.relight(context, scan, self.mode)
        if self.mode == "FLASH":
            look_through(context, scan, step=0)
        elif self.mode == "POINT" and context.mode == "OBJECT":
            select_only(context, scans.parts(scan, lighting.LAMP))

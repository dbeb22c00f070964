from typing import Any

from bpy.props import IntProperty
from bpy.types import Collection, Context

from ...scene import scans
from ...scene.asset import lighting
from ...scene.parts.cameras import use_camera
from ..base import Verb
from ..requirements import editable_scan


def look_through(context: Context, scan: Collection, step: int | None) -> None:
    """Without a `step`: the selected camera, else the next one if the view is in a camera already."""
    cameras, current = scans.cameras(scan), context.scene.camera
    view, active = getattr(context.space_data, "region_3d", None), context.view_layer.objects.active
    if not step and active in cameras and active.select_get():
        camera = active
    elif current in cameras:
        if step is None:
            step = int(view is not None and view.view_perspective == "CAMERA")
        camera = cameras[(cameras.index(current) + step) % len(cameras)]
    else:
        camera = cameras[0]
    use_camera(context.scene, camera, scans.parts(scan, "flash"))
    if context.scene.flashscan_lighting.mode == "FLASH":
        lighting.relight(context, scan, "FLASH")  # for this camera's photo, and this scan's flash
    if view is not None:
        view.view_perspective = "CAMERA"


def _cameras(context: Context) -> str | None:
    return None if scans.cameras(scans.polled_scan(context)) else "This scan has no cameras"


class LookThrough(Verb):
    bl_idname = "flashscan.look_through"
    bl_label = "Look Through Camera"
    bl_description = (
        "Use the selected camera of this scan, or else the next one: "
        "set the scene's camera and resolution, and move the flash there"
    )
    bl_options = {"UNDO"}
    requires = (editable_scan, _cameras)

    step: IntProperty(description="Go this many cameras on, whatever is selected", options={"HIDDEN", "SKIP_SAVE"})  # type: ignore[valid-type]

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        if not properties.step:
            return cls.bl_description
        return f"Look through the {'next' if properties.step > 0 else 'previous'} camera, and move the flash there"

    def run(self, context: Context) -> None:
        look_through(context, scans.polled_scan(context), self.step or None)

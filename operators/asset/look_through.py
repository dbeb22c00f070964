from bpy.types import Context

from ...scene import scans
from ...scene.cameras import use_camera
from ..base import Verb


class LookThrough(Verb):
    bl_idname = "flashscan.look_through"
    bl_label = "Look Through Camera"
    bl_description = (
        "Use the selected camera of this scan, or else the next one: "
        "set the scene's camera and resolution, and move the flash there"
    )
    bl_options = {"UNDO"}

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        scan = scans.active_scan(context)
        return None if scan is not None and scans.cameras(scan) else "There is no scan with cameras"

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        cameras, current = scans.cameras(scan), context.scene.camera
        view = getattr(context.space_data, "region_3d", None)
        if context.active_object in cameras and context.active_object.select_get():
            camera = context.active_object
        elif current in cameras:
            already_there = view is not None and view.view_perspective == "CAMERA"
            camera = cameras[(cameras.index(current) + already_there) % len(cameras)]
        else:
            camera = cameras[0]
        use_camera(context.scene, camera, scans.parts(scan, "flash"))
        if view is not None:
            view.view_perspective = "CAMERA"

from typing import Any

from bpy.props import BoolProperty, EnumProperty, IntProperty, StringProperty
from bpy.types import Collection, Context

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.asset import lighting, panoramas
from ...scene.blender.viewports import select_only
from ...scene.parts.cameras import use_camera
from ...scene.preferences import absolute_path
from ..base import FileVerb, Verb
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
    scans.show_cameras(scan, True)
    if context.scene.flashscan_lighting.mode == "SCENE":
        scans.light_flash(scan, True)
    elif context.scene.flashscan_lighting.mode == "FLASH":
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
        "set the scene's camera and resolution, and light the flash there"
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


class UsePanorama(FileVerb):
    bl_idname = "flashscan.use_panorama"
    bl_label = "Use Panorama"
    bl_description = "Light the scan with an environment map: an equirectangular .hdr or .exr image"
    bl_options = {"UNDO"}
    requires = (editable_scan,)

    filepath: StringProperty(  # type: ignore[valid-type]
        name="File",
        description="An image, or the name of one of Blender's studio lights, such as forest.exr",
        subtype="FILE_PATH",
        options={"SKIP_SAVE"},
    )
    # The file browser reads these two by name.
    filter_image: BoolProperty(description="List images", default=True, options={"HIDDEN"})  # type: ignore[valid-type]
    filter_folder: BoolProperty(description="List folders", default=True, options={"HIDDEN"})  # type: ignore[valid-type]

    def run(self, context: Context) -> None:
        studio = panoramas.studio_panoramas().get(self.filepath)
        panoramas.set_panorama(context.scene, studio or absolute_path(self.filepath), pack=studio is not None)
        lighting.relight(context, scans.polled_scan(context), "ENVIRONMENT")

from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from ...scene import scans
from ...scene.asset import lighting, panoramas
from ...scene.preferences import absolute_path
from ..base import Verb
from ..requirements import editable_scan


class UsePanorama(Verb):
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

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.filepath:
            return self.execute(context)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def run(self, context: Context) -> None:
        studio = panoramas.studio_panoramas().get(self.filepath)
        panoramas.set_panorama(context.scene, studio or absolute_path(self.filepath), pack=studio is not None)
        lighting.relight(context, scans.polled_scan(context), "ENVIRONMENT")

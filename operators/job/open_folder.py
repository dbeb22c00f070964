import bpy
from bpy.props import StringProperty
from bpy.types import Context, FileHandler

from ...engine.formats.errors import InputError
from ...engine.formats.naming import CAPTURE_FILES
from ...engine.formats.result import RESULT_FILE
from ...scene.blender.viewports import viewports
from ...scene.preferences import absolute_path
from ..base import FileVerb
from ..requirements import object_mode


class OpenFolder(FileVerb):
    bl_idname = "flashscan.open_folder"
    bl_label = "Open in Flash Scan"
    bl_description = "Choose photos, a zip file or a video to reconstruct, or add a finished result to the scene"
    bl_options = {"UNDO"}
    requires = (object_mode,)

    filepath: StringProperty(  # type: ignore[valid-type]
        name="Path", description="A folder, or any file in it", subtype="FILE_PATH", options={"SKIP_SAVE"}
    )

    def run(self, context: Context) -> None:
        path = absolute_path(self.filepath)
        if not self.filepath or not path.exists():
            raise InputError(self.filepath or "Flash Scan", "does not exist", "Choose a folder of photos or a result.")
        folder = path if path.is_dir() else path.parent
        if path.is_file() and path.suffix.lower() in CAPTURE_FILES:
            context.scene.flashscan.capture = str(path)
        elif (folder / RESULT_FILE).exists():
            try:
                bpy.ops.flashscan.import_result(directory=str(folder))
            except RuntimeError as error:
                self.report({"ERROR"}, str(error).removeprefix("Error: ").strip())
        else:
            context.scene.flashscan.capture = str(folder)
        for viewport in viewports(context):
            viewport.show_region_ui = True
        if context.scene.flashscan.capture in (str(path), str(folder)):
            self.report({"INFO"}, "Click Reconstruct, in the sidebar's Flash Scan tab")


class DroppedFile(FileHandler):
    """Blender hands an add-on only files with a suffix, so any one of them stands for its folder.

    Zip files are left to Blender, which installs extensions from them.
    """

    bl_idname = "FLASHSCAN_FH_folder"
    bl_label = "Flash Scan"
    bl_import_operator = OpenFolder.bl_idname
    bl_file_extensions = ".json;.jpg;.jpeg;.png;.tif;.tiff;.heic;.heif;.dng;.cr2;.cr3;.nef;.arw;.raf;.mp4;.mov"

    @classmethod
    def poll_drop(cls, context: Context) -> bool:
        return context.area is not None and context.area.type == "VIEW_3D"

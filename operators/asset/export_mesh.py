from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from ...engine.errors import InputError
from ...scene import scans
from ...scene.meshes import export_glb
from ...scene.preferences import absolute_path
from ..base import Verb


class ExportMesh(Verb):
    bl_idname = "flashscan.export_mesh"
    bl_label = "Export Mesh"
    bl_description = "Write this scan's meshes and materials, with your edits, to a glTF file"

    filepath: StringProperty(name="File", subtype="FILE_PATH", options={"SKIP_SAVE"})  # type: ignore[valid-type]
    overwrite: BoolProperty(description="Replace an existing file", options={"HIDDEN", "SKIP_SAVE"})  # type: ignore[valid-type]
    # The file browser reads these two by name.
    check_existing: BoolProperty(default=True, options={"HIDDEN"})  # type: ignore[valid-type]
    filter_glob: StringProperty(default="*.glb", options={"HIDDEN"})  # type: ignore[valid-type]

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        scan = scans.active_scan(context)
        if scan is None or not scans.meshes(scan):
            return "There is no scan with meshes"
        return None if context.mode == "OBJECT" else "Switch to Object Mode first"

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.overwrite and self.filepath:
            return context.window_manager.invoke_confirm(
                self, event, title=f"Replace {self._path().name}?", confirm_text="Replace", icon="WARNING"
            )
        folder = Path(bpy.data.filepath).parent if bpy.data.is_saved else Path.home()
        self.filepath = str(folder / f"{bpy.path.clean_name(scans.polled_scan(context).name)}.glb")
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def check(self, context: Context) -> bool:
        """Called as the name is typed, so that the browser knows which file is meant."""
        typed = self.filepath
        if bpy.path.basename(typed):
            self.filepath = bpy.path.ensure_ext(typed, ".glb")
        return self.filepath != typed

    def execute(self, context: Context) -> set[str]:
        # The browser's red name is easily missed, so ask as well.
        if self.options.is_invoke and not bpy.app.background and not self.overwrite and self._path().exists():
            bpy.ops.flashscan.export_mesh("INVOKE_DEFAULT", filepath=self.filepath, overwrite=True)
            return {"CANCELLED"}
        return super().execute(context)

    def run(self, context: Context) -> None:
        path = self._path()
        if not bpy.path.basename(self.filepath):
            raise InputError(path.parent, "no file name was given", "Type a name for the file.")
        if path.exists() and not self.overwrite:
            raise InputError(path, "exists already", "Choose another name, or pass overwrite=True.")
        export_glb(scans.meshes(scans.polled_scan(context)), path, context.scene)
        self.report({"INFO"}, f"Exported {path}")

    def _path(self) -> Path:
        return absolute_path(bpy.path.ensure_ext(self.filepath, ".glb"))

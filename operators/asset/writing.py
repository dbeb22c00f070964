"""What the export operators share: the file browser, and asking before a file is replaced."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event, Object

from ...engine.formats.errors import InputError
from ...scene.asset import exporting
from ...scene.preferences import absolute_path
from ..base import Verb


class Exporter(Verb):
    filepath: StringProperty(name="File", description="The file to write", subtype="FILE_PATH", options={"SKIP_SAVE"})  # type: ignore[valid-type]
    overwrite: BoolProperty(description="Replace existing files", options={"HIDDEN", "SKIP_SAVE"})  # type: ignore[valid-type]
    in_the_way: StringProperty(description="The files to ask about, one on each line", options={"HIDDEN", "SKIP_SAVE"})  # type: ignore[valid-type]
    # The file browser reads this by name.
    check_existing: BoolProperty(description="Mark a name that is taken", default=True, options={"HIDDEN"})  # type: ignore[valid-type]

    def objects(self, context: Context) -> list[Object]:
        raise NotImplementedError

    def suggested_name(self, context: Context) -> str:
        raise NotImplementedError

    def with_suffix(self, typed: str) -> str:
        raise NotImplementedError

    def choices(self) -> exporting.Options:
        return exporting.Options()

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.in_the_way:
            first, *others = self.in_the_way.splitlines()
            message = f"Also replaces {', '.join(others)}" if others else ""
            return context.window_manager.invoke_confirm(
                self, event, title=f"Replace {first}?", message=message, confirm_text="Replace", icon="WARNING"
            )
        folder = Path(bpy.data.filepath).parent if bpy.data.is_saved else Path.home()
        typed = self.filepath or str(folder / bpy.path.clean_name(self.suggested_name(context)))
        self.filepath = self.with_suffix(typed)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def check(self, context: Context) -> bool:
        """Called as the name is typed, so that the browser knows which file is meant."""
        typed = self.filepath
        if bpy.path.basename(typed):
            self.filepath = self.with_suffix(typed)
        return self.filepath != typed

    def run(self, context: Context) -> None:
        if not bpy.path.basename(self.filepath):
            raise InputError(self.filepath or "Export", "no file name was given", "Type a name for the file.")
        path = absolute_path(self.with_suffix(self.filepath))
        try:
            approximated = exporting.export(context, self.objects(context), path, self.overwrite, self.choices())
        except exporting.FilesExist as error:
            if bpy.app.background or not self.options.is_invoke:
                raise
            # The browser's red name is easily missed, and says nothing of textures.
            names = "\n".join(path.name for path in error.paths)
            again = getattr(bpy.ops.flashscan, self.bl_rna.identifier.removeprefix("FLASHSCAN_OT_"))
            again("INVOKE_DEFAULT", **self.as_keywords() | {"overwrite": True, "in_the_way": names})
            return
        if approximated:
            cure = "Use a single Principled BSDF" if self.choices().bake_size else "Export it as Baked"
            self.report({"WARNING"}, f"Exported {path}, but not all nodes of {', '.join(approximated)}. {cure}")
        else:
            self.report({"INFO"}, f"Exported {path}")

from dataclasses import replace
from pathlib import Path

from bpy.props import EnumProperty, IntProperty
from bpy.types import Context, Event

from ...backend.reconstruction import Rebuild, Run, finished_run
from ...engine.formats.errors import InputError
from ...engine.formats.result import MESH_FILE
from ...engine.formats.settings import MIN_FACES, TEXTURE_SIZES
from ...scene import scans
from ...scene.editing import upgrading
from ...scene.importing.result import check_source
from .. import watch
from ..base import Verb, engine_python
from ..requirements import editable_scan, engine, no_job


class RebuildScan(Verb):
    bl_idname = "flashscan.rebuild"
    bl_label = "Rebuild Scan"
    bl_description = "Make this scan's meshes and textures again in another size, from its photos but without a new fit"
    requires = (editable_scan, no_job, engine)

    faces: IntProperty(  # type: ignore[valid-type]
        name="Triangles",
        description="In all meshes together",
        default=MIN_FACES,
        min=MIN_FACES,
        soft_max=1_000_000,
        options={"SKIP_SAVE"},
    )
    texture_size: EnumProperty(  # type: ignore[valid-type]
        name="Texture Size",
        description="At most: textures are never finer than the photos",
        items=[(str(size), str(size), f"Up to {size} × {size} pixels") for size in TEXTURE_SIZES],
        options={"SKIP_SAVE"},
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        try:
            self._start_from(_run(context))
        except InputError:
            return self.execute(context)  # which tells why
        return context.window_manager.invoke_props_dialog(self, confirm_text="Rebuild")

    def run(self, context: Context) -> None:
        scan, run = scans.polled_scan(context), _run(context)
        upgrading.upgrade(scan)
        self._start_from(run)
        same_mesh = self.faces == run.settings.quality.faces and (run.folder / MESH_FILE).exists()
        faces, device = run.settings.faces if same_mesh else self.faces, context.scene.flashscan.device
        run = replace(
            run, settings=replace(run.settings, faces=faces, texture_size=int(self.texture_size), device=device)
        )
        watch.start(Rebuild(engine_python(), run, "textures" if same_mesh else "mesh", scan.flashscan.uid))

    def _start_from(self, run: Run) -> None:
        quality = run.settings.quality
        for name, value in (("faces", quality.faces), ("texture_size", str(quality.texture_size))):
            if not self.properties.is_property_set(name):
                setattr(self, name, value)


def _run(context: Context) -> Run:
    scan = scans.polled_scan(context)
    check_source(scan, Path(scan.flashscan.folder))
    return finished_run(Path(scan.flashscan.folder), context.scene.flashscan.capture_path())

import bpy
from bpy.props import StringProperty
from bpy.types import Context, Object

from ...scene import scans
from ...scene.asset import exporting
from ..requirements import meshes, object_mode
from .writing import Exporter


class ExportMesh(Exporter):
    bl_idname = "flashscan.export_mesh"
    bl_label = "Export Mesh"
    bl_description = "Write all of this scan's meshes and materials, with your edits, to a glTF file"
    requires = (meshes, object_mode, lambda _: exporting.why_unavailable("GLTF"))

    filter_glob: StringProperty(description="What the file browser lists", default="*.glb", options={"HIDDEN"})  # type: ignore[valid-type]

    def objects(self, context: Context) -> list[Object]:
        return scans.meshes(scans.polled_scan(context))

    def suggested_name(self, context: Context) -> str:
        return scans.polled_scan(context).name

    def with_suffix(self, typed: str) -> str:
        return bpy.path.ensure_ext(typed, ".glb")

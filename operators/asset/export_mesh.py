import bpy
from bpy.props import StringProperty
from bpy.types import Context, Object

from ...scene import scans
from ...scene.asset import exporting
from ..base import object_mode_obstacle
from .obstacles import meshes_obstacle
from .writing import Exporter


class ExportMesh(Exporter):
    bl_idname = "flashscan.export_mesh"
    bl_label = "Export Mesh"
    bl_description = "Write all of this scan's meshes and materials, with your edits, to a glTF file"

    filter_glob: StringProperty(description="What the file browser lists", default="*.glb", options={"HIDDEN"})  # type: ignore[valid-type]

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return meshes_obstacle(context) or object_mode_obstacle(context) or exporting.format_obstacle("GLTF")

    def objects(self, context: Context) -> list[Object]:
        return scans.meshes(scans.polled_scan(context))

    def suggested_name(self, context: Context) -> str:
        return scans.polled_scan(context).name

    def with_suffix(self, typed: str) -> str:
        return bpy.path.ensure_ext(typed, ".glb")

from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, StringProperty
from bpy.types import Context, Event, Object

from ...scene import scans
from ...scene.asset import exporting
from ...scene.asset.exporting import FORMATS
from ..requirements import meshes, needs, object_mode
from .writing import Exporter

_PATTERNS = ";".join(f"*{suffix}" for kind in FORMATS.values() for suffix in kind.suffixes)


def texture_size_property(default: str) -> Any:
    sizes = [(str(size), str(size), f"{size} × {size} pixels") for size in (128, 256, 512, 1024, 2048, 4096)]
    about = "The width and height of the baked textures"
    return EnumProperty(name="Texture Size", description=about, items=sizes, default=default)


class ExportAsset(Exporter):
    bl_idname = "flashscan.export_asset"
    bl_label = "Export Asset"
    bl_description = "Write the selected meshes, with your edits, to a file for another program"
    requires = (object_mode, needs(exporting.selected_meshes, "Select the meshes to export"))

    format: EnumProperty(  # type: ignore[valid-type]
        name="Format",
        description="The kind of file. If none is given, the file's suffix decides",
        items=[(key, kind.label, kind.about) for key, kind in FORMATS.items()],
        options={"SKIP_SAVE"},
    )
    materials: EnumProperty(  # type: ignore[valid-type]
        name="Materials",
        description="How the materials are written",
        items=[
            ("BASES", "Separate", "Each material on its own, to go on editing"),
            ("BAKED", "Baked", "One material with colour, roughness, metallic and normal textures, for game engines"),
        ],
    )
    texture_size: texture_size_property("1024")  # type: ignore[valid-type]
    at_origin: BoolProperty(  # type: ignore[valid-type]
        name="Move to Origin",
        description="In the file, stand the objects on the world's origin instead of where they are in the scene",
    )
    filter_glob: StringProperty(description="What the file browser lists", default=_PATTERNS, options={"HIDDEN"})  # type: ignore[valid-type]

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        if not properties.is_property_set("format"):
            return cls.bl_description
        about = f"Export the selected meshes, with your edits. {FORMATS[properties.format].about}"
        reason = exporting.why_unavailable(properties.format)
        return f"{about}.\nDisabled: {reason}" if reason else about

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._infer_format()
        return super().invoke(context, event)

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        layout.prop(self, "format")
        if exporting.why_unavailable(self.format):
            layout.label(text="Not available in this Blender", icon="ERROR")
        layout.prop(self, "materials", expand=True)
        if self.materials == "BAKED":
            layout.prop(self, "texture_size", text="Size")
        layout.prop(self, "at_origin")

    def run(self, context: Context) -> None:
        self._infer_format()
        super().run(context)

    def objects(self, context: Context) -> list[Object]:
        selected = exporting.selected_meshes(context)
        levels = [child for obj in selected for child in obj.children if child.get(scans.ASSET)]  # They are hidden.
        return list(dict.fromkeys(selected + levels))

    def suggested_name(self, context: Context) -> str:
        objects, active = self.objects(context), context.view_layer.objects.active
        return (active if active in objects else objects[0]).name

    def with_suffix(self, typed: str) -> str:
        found = exporting.format_of(typed)
        if found == self.format:
            return typed
        return (typed.rpartition(".")[0] if found else typed) + FORMATS[self.format].suffixes[0]

    def choices(self) -> exporting.Options:
        return exporting.Options(int(self.texture_size) if self.materials == "BAKED" else 0, self.at_origin)

    def _infer_format(self) -> None:
        if not self.properties.is_property_set("format"):
            self.format = exporting.format_of(self.filepath) or "GLTF"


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

from bpy.props import BoolProperty, EnumProperty, IntProperty, StringProperty
from bpy.types import Context, Event

from ...scene import scans
from ...scene.asset import exporting, making
from ...scene.blender.objects import world_points
from ...scene.blender.viewports import select_only, viewports
from ...scene.preview.box import frame_points
from ..base import Verb
from ..requirements import needs, object_mode
from .export import texture_size_property


class MakeAsset(Verb):
    bl_idname = "flashscan.make_asset"
    bl_label = "Make Asset"
    bl_description = "Bake the selected meshes into one light object with UVs and textures of its own"
    bl_options = {"UNDO"}
    requires = (object_mode, needs(exporting.selected_meshes, "Select the meshes to make an asset of"))

    name: StringProperty(name="Name", description="Of the asset, its materials and its textures", options={"SKIP_SAVE"})  # type: ignore[valid-type]
    faces: IntProperty(  # type: ignore[valid-type]
        name="Triangles", description="At most; a quad counts as two", default=5000, min=500, soft_max=100_000
    )
    quads: BoolProperty(name="Quads", description="An even grid from QuadriFlow. It is slower, and rounds off edges")  # type: ignore[valid-type]
    levels: IntProperty(  # type: ignore[valid-type]
        name="Levels of Detail", description="Further meshes, each with half the triangles of the last", min=0, max=4
    )
    texture_size: texture_size_property("2048")  # type: ignore[valid-type]
    materials: EnumProperty(  # type: ignore[valid-type]
        name="Materials",
        description="How many materials the asset has",
        items=[
            ("SEPARATE", "Separate", "One for each of the original's. Plain ones keep their swatch and sliders"),
            ("ONE", "One", "One material with textures, for game engines"),
        ],
    )
    at_origin: BoolProperty(  # type: ignore[valid-type]
        name="On the Origin",
        description="Stand it on the origin, from where a scan steps aside. Off stands it beside the scans",
        default=True,
    )
    mark: BoolProperty(name="Object", description="Mark it for the Asset Browser, with a preview", default=True)  # type: ignore[valid-type]
    mark_materials: BoolProperty(name="Materials", description="Mark its materials for the Asset Browser too")  # type: ignore[valid-type]

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.name = self.name or _suggested_name(context)
        return context.window_manager.invoke_props_dialog(self, width=340, confirm_text="Make")

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        for name in ("name", "faces", "quads", "levels", "texture_size"):
            layout.prop(self, name)
        layout.row().prop(self, "materials", expand=True)
        layout.prop(self, "at_origin")
        column = layout.column(heading="Asset Browser", align=True)
        column.prop(self, "mark")
        column.prop(self, "mark_materials")

    def run(self, context: Context) -> None:
        options = making.Options(
            name=self.name.strip() or _suggested_name(context),
            faces=self.faces,
            quads=self.quads,
            levels=self.levels,
            texture_size=int(self.texture_size),
            one_material=self.materials == "ONE",
            mark=self.mark,
            mark_materials=self.mark_materials,
        )
        obj, approximated = making.make_asset(context, exporting.selected_meshes(context), options)
        told = making.clear_origin(context, obj) if self.at_origin else []
        if not self.at_origin:
            making.stand_beside(context, obj)
        select_only(context, [obj])
        if self.options.is_invoke:
            frame_points(viewports(context), world_points([obj]))
        count = len(obj.data.loop_triangles)
        self.report({"INFO"}, "; ".join([f"Made {obj.name}, with {count:,} triangles", *told]))
        if count > self.faces:
            self.report({"WARNING"}, f"{obj.name} has too many pieces or holes for fewer than {count:,} triangles")
        if approximated:
            self.report({"WARNING"}, f"Not all nodes of {', '.join(approximated)} were baked. Use one Principled BSDF")


def _suggested_name(context: Context) -> str:
    """The scan's, if all of it is selected."""
    selected, scan = exporting.selected_meshes(context), scans.active_scan(context)
    if scan is not None and set(selected) == set(scans.meshes(scan)):
        return scan.name
    active = context.view_layer.objects.active
    return f"{(active if active in selected else selected[0]).name} asset"

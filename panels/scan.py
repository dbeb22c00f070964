"""The panel of an imported scan: its warnings, its materials, and export."""

from bpy.types import Context, Material, Panel, UILayout

from ..scene import scans
from ..scene.materials import editable_sockets
from .layout import Sidebar, warnings


class ScanPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_scan"
    bl_label = ""

    @classmethod
    def poll(cls, context: Context) -> bool:
        return scans.active_scan(context) is not None

    def draw_header(self, context: Context) -> None:
        self.layout.label(text=scans.polled_scan(context).name, icon="OUTLINER_COLLECTION", translate=False)

    def draw(self, context: Context) -> None:
        layout, scan = self.layout, scans.polled_scan(context)
        layout.row().prop(scan.flashscan, "show", expand=True)
        column = layout.column(align=True)
        column.operator("flashscan.open_report", icon="IMAGE_DATA")
        warnings(layout, context, "flashscan_scan_warnings", scan.flashscan.warnings.splitlines())

        header, body = layout.panel("flashscan_materials")
        header.label(text="Materials")
        if body is None:
            return
        shading = context.space_data.shading
        if shading.type in ("WIREFRAME", "SOLID"):
            body.prop_enum(shading, "type", "MATERIAL", text="Show Patterns and Gloss")
        for material in scans.materials(scan):
            _draw_material(body.column(align=True), material)


def _draw_material(column: UILayout, material: Material) -> None:
    """The very sockets of the material editor, not copies."""
    title = column.split(factor=0.65, align=True)
    title.prop(material, "name", text="")
    sliders = column.row(align=True)
    places = {"Base Color": (title, ""), "Roughness": (sliders, "Rough"), "Metallic": (sliders, "Metal")}
    for name, socket in editable_sockets(material).items():
        place, text = places[name]
        if socket is None:
            place.label(text=text, icon="NODETREE")
        else:
            place.prop(socket, "default_value", text=text, slider=True)


CLASSES = (ScanPanel,)

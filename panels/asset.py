"""The panels for extracting, lighting and exporting."""

from bpy.types import Collection, Context, Menu, Panel, UILayout

from ..scene import scans
from ..scene.asset import exporting, lighting, panoramas
from ..scene.parts.cameras import photo_background
from ..scene.preview import box
from .layout import Sidebar, big_button, paragraph

_LIGHT_ICONS = {"SCENE": "SCENE_DATA", "FLASH": "CAMERA_DATA", "POINT": "LIGHT_POINT", "ENVIRONMENT": "WORLD"}


class ExtractPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_extract"
    bl_label = "Objects"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return scans.active_scan(context) is not None

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        row = column.row(align=True)
        row.operator("flashscan.extract_object", text="Extract…", icon="MOD_BOOLEAN")
        row.operator("flashscan.separate_object", text="Separate", icon="EYEDROPPER")
        row = column.row(align=True)
        if box.on_scan(context.scene, scans.polled_scan(context)):
            row.operator("flashscan.remove_extract_box", text="Subject Box", icon="X")
        else:
            row.operator("flashscan.add_extract_box", text="Subject Box", icon="CUBE")
        row.operator("flashscan.set_real_size", text="Real Size…", icon="DRIVER_DISTANCE")


class RelightPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_relight"
    bl_label = "Relight"
    bl_options = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return scans.active_scan(context) is not None or context.scene.flashscan_lighting.mode != "SCENE"

    def draw(self, context: Context) -> None:
        layout, scan, mode = self.layout, scans.active_scan(context), context.scene.flashscan_lighting.mode
        column = layout.column(align=True)
        for key, label, _ in lighting.MODES:
            row = column.row(align=True)
            row.enabled = not lighting.why_unavailable(scan, key)
            row.operator("flashscan.relight", text=label, icon=_LIGHT_ICONS[key], depress=key == mode).mode = key
        if scan is None:
            return
        if mode == "POINT":
            _draw_lamp(layout, scan)
        elif mode == "ENVIRONMENT":
            _draw_environment(layout, context)
        _draw_cameras(layout, context, scan)
        if mode == "FLASH":
            _draw_photo(layout, context)


def _draw_cameras(layout: UILayout, context: Context, scan: Collection) -> None:
    column, camera = layout.column(align=True), context.scene.camera
    column.operator("flashscan.look_through", icon="VIEW_CAMERA")
    if context.scene.flashscan_lighting.mode == "FLASH" and camera in (cameras := scans.cameras(scan)):
        row = column.row(align=True)
        row.operator("flashscan.look_through", text="", icon="TRIA_LEFT").step = -1
        row.operator("flashscan.look_through", text=f"{cameras.index(camera) + 1} of {len(cameras)}").step = 1
        row.operator("flashscan.look_through", text="", icon="TRIA_RIGHT").step = 1


def _draw_photo(layout: UILayout, context: Context) -> None:
    state, camera = context.scene.flashscan_lighting, context.scene.camera
    column = layout.column(align=True)
    column.label(text="Photo")
    column.row(align=True).prop(state, "photo", expand=True)
    if state.photo == "NONE":
        return
    if camera is not None and camera.type == "CAMERA" and photo_background(camera.data):
        column.prop(state, "photo_opacity")
    else:
        paragraph(layout, context, "The result folder has no photo for this camera.", "INFO")


def _draw_lamp(layout: UILayout, scan: Collection) -> None:
    for lamp in scans.parts(scan, lighting.LAMP)[:1]:
        column = layout.column(align=True)
        column.prop(lamp.data, "color", text="")
        column.prop(lamp.data, "energy", text="Power")
        column.prop(lamp.data, "shadow_soft_size", text="Radius")
        layout.column(align=True).prop(lamp, "location", text="")


def _draw_environment(layout: UILayout, context: Context) -> None:
    image, column = panoramas.panorama(context.scene), layout.column(align=True)
    column.menu(PanoramaMenu.bl_idname, text=_title(image.name) if image else "Panorama", translate=False)
    if background := panoramas.environment_node(context.scene, "BACKGROUND"):
        column.prop(background.inputs["Strength"], "default_value", text="Strength")
    if turn := panoramas.environment_node(context.scene, "MAPPING"):
        column.prop(turn.inputs["Rotation"], "default_value", index=2, text="Rotation")
    layout.prop(context.scene.render, "film_transparent", text="Hide Background")


def _title(file_name: str) -> str:
    return file_name.partition(".")[0].replace("_", " ").title()


class PanoramaMenu(Menu):
    bl_idname = "FLASHSCAN_MT_panorama"
    bl_label = "Panorama"
    bl_description = "Choose one of Blender's environment maps, or a file of your own"

    def draw(self, context: Context) -> None:
        self.layout.operator_context = "INVOKE_DEFAULT"
        for name in panoramas.studio_panoramas():
            self.layout.operator("flashscan.use_panorama", text=_title(name), translate=False).filepath = name
        self.layout.separator()
        self.layout.operator("flashscan.use_panorama", text="Open…", icon="FILEBROWSER")


class ExportPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_export"
    bl_label = "Export"

    @classmethod
    def poll(cls, context: Context) -> bool:
        """Extracted objects and assets outlive their scan."""
        selected = context.view_layer.objects.selected
        return scans.active_scan(context) is not None or any(
            scans.SOURCE in obj or scans.ASSET in obj for obj in selected
        )

    def draw_header_preset(self, context: Context) -> None:
        count = len(exporting.selected_meshes(context))
        self.layout.label(text=f"{count or 'No'} mesh{'es' * (count != 1)} selected")

    def draw(self, context: Context) -> None:
        big_button(self.layout, "flashscan.make_asset", 1.25, text="Make Asset…", icon="ASSET_MANAGER")
        column = self.layout.column(align=True)
        formats = column.row(align=True)
        for key, kind in exporting.FORMATS.items():
            cell = formats.row(align=True)
            cell.enabled = not exporting.why_unavailable(key)
            cell.operator("flashscan.export_asset", text=kind.label).format = key
        column.operator("flashscan.export_mesh", text="Whole Scan as glTF…", icon="EXPORT")


CLASSES = (ExtractPanel, ExportPanel, RelightPanel, PanoramaMenu)

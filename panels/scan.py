"""The panel of an imported scan: its warnings and its bases."""

import os
from typing import Any

from bpy.types import Collection, Context, Menu, Panel, UILayout, UIList

from ..engine.formats.progress import format_share
from ..scene import scans
from ..scene.editing import bases, confidence
from ..scene.materials.maps import has_pattern
from ..scene.materials.principled import editable_sockets
from ..scene.materials.swatches import swatches
from .layout import Sidebar, paragraph, warnings


class BasisList(UIList):
    bl_idname = "FLASHSCAN_UL_bases"

    def draw_item(
        self, context: Context, layout: UILayout, about: Any, entry: Any, icon: int, owner: Any, active: str
    ) -> None:
        material = entry.material
        layout.prop(material, "name", text="", emboss=False, icon_value=swatches.of_material(material).icon_id)
        share = layout.row()
        share.alignment, share.ui_units_x = "RIGHT", 1.9
        share.label(text=format_share(bases.shares(about.id_data).get(material, 0.0)), translate=False)
        swatch, color = layout.row(), editable_sockets(material).get("Base Color")
        swatch.ui_units_x = 1.2
        if color is None:
            swatch.label(text="", icon="NODETREE")
        else:
            swatch.prop(color, "default_value", text="")

    def filter_items(self, context: Context, about: Any, name: str) -> tuple[list[int], list[int]]:
        return [self.bitflag_filter_item * entry.is_listed() for entry in about.bases], []

    def draw_filter(self, context: Context, layout: UILayout) -> None:
        layout.label(text="Double-click to rename")


class ScanPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_scan"
    bl_label = ""

    @classmethod
    def poll(cls, context: Context) -> bool:
        return scans.nearest_scan(context) is not None

    def draw_header(self, context: Context) -> None:
        scan = scans.nearest_scan(context)
        self.layout.label(text=scan.name if scan else "", icon="OUTLINER_COLLECTION", translate=False)

    def draw(self, context: Context) -> None:
        layout, scan = self.layout, scans.active_scan(context)
        if scan is None:
            paragraph(layout, context, f"{scans.why_no_scan(context)}.", "ERROR")
            return
        row = layout.row(align=True)
        row.prop(scan.flashscan, "show", expand=True)
        row.separator()
        row.prop(scan.flashscan, "show_cameras", text="", icon="OUTLINER_OB_CAMERA")
        if verdict := scan.flashscan.verdict:
            paragraph(layout, context, verdict, "CHECKMARK" if verdict.startswith("Good") else "ERROR")
        _draw_result(layout, scan)
        warnings(layout, context, "flashscan_scan_warnings", scan.flashscan.warnings.splitlines(), folded=True)
        header, body = layout.panel("flashscan_materials")
        header.label(text="Materials")
        if body is not None:
            _draw_bases(body, context, scan)


def _draw_result(layout: UILayout, scan: Collection) -> None:
    row = layout.row(align=True)
    if confidence.is_known(scan) and not scans.shows_surfels(scan):
        row.prop(scan.flashscan, "show_confidence", toggle=True)
    if os.path.isdir(scan.flashscan.folder):
        row.operator("flashscan.open_report", text="Report")
        row.operator("flashscan.rebuild", text="Rebuild…")
    else:
        row.operator("flashscan.relink_result", text="Relink…", icon="LIBRARY_DATA_BROKEN")
    if confidence.is_shown(scan):
        column = layout.column(align=True)
        for _, icon, meaning in confidence.LEGEND:
            column.label(text=meaning, icon=icon)


def _draw_bases(layout: UILayout, context: Context, scan: Collection) -> None:
    about = scan.flashscan
    rows = min(max(len(bases.listed(scan)), 3), 5)
    layout.template_list(BasisList.bl_idname, "", about, "bases", about, "active_index", rows=rows)
    row = layout.row(align=True)
    if context.mode == "EDIT_MESH":
        row.operator("flashscan.assign_faces", text="Assign")
        row.operator("flashscan.new_basis", text="New Material")
    else:
        row.operator("flashscan.pick_basis", text="Pick", icon="EYEDROPPER")
        row.operator("flashscan.merge_basis", text="Merge…", icon="AUTOMERGE_OFF")
    row.menu(MaterialMenu.bl_idname, text="", icon="DOWNARROW_HLT")
    layout.row().prop(about, "view", expand=True)

    material = scans.active_basis(scan)
    if material is not None:
        _draw_values(layout, about.bases[about.active_index])
    shading = context.space_data.shading
    if shading.type in ("WIREFRAME", "SOLID"):
        layout.prop_enum(shading, "type", "MATERIAL", text="Show Patterns and Gloss")


class MaterialMenu(Menu):
    bl_idname = "FLASHSCAN_MT_material"
    bl_label = "Materials"
    bl_description = "Give faces another material, or go back to what was fitted"

    def draw(self, context: Context) -> None:
        self.layout.operator("flashscan.assign_faces", text="Assign")
        self.layout.operator("flashscan.new_basis", text="New Material")
        self.layout.separator()
        self.layout.operator("flashscan.reset_basis", text="Reset")
        self.layout.operator("flashscan.reset_bases", text="Reset All")


def _draw_values(layout: UILayout, entry: Any) -> None:
    """The very sockets of the material editor, not copies."""
    column = layout.column(align=True)
    for name, socket in editable_sockets(entry.material).items():
        if socket is None:
            column.label(text=f"{name}: your nodes", icon="NODETREE")
        elif socket.node.type == "MATH" and name != "Base Color":
            column.prop(entry, f"{name.lower()}_slider", slider=True)
        elif name != "Base Color":
            column.prop(socket, "default_value", text=name, slider=True)
        else:
            row = column.split(factor=0.4, align=True) if has_pattern(entry.material) else column
            row.prop(socket, "default_value", text="")
            if row is not column:
                row.operator("flashscan.recolor_ground", text="Recolor Ground…")


CLASSES = (BasisList, MaterialMenu, ScanPanel)

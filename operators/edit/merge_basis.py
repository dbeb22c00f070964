from bpy.props import StringProperty
from bpy.types import Context, Event, Menu

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.editing import assigning, bases
from ...scene.materials.swatches import swatches
from ..base import Verb
from ..requirements import editable_scan, highlighted_material, needs, object_mode


def _others(context: Context) -> dict[str, int]:
    scan = scans.polled_scan(context)
    return {material.name: i for i, material in bases.listed(scan).items() if i != scan.flashscan.active_index}


class MergeBasis(Verb):
    bl_idname = "flashscan.merge_basis"
    bl_label = "Merge Material"
    bl_description = "Give all faces and surfels of the highlighted material to another, whose values they take"
    bl_options = {"UNDO"}
    requires = (
        editable_scan,
        object_mode,
        highlighted_material,
        needs(_others, "There is no other material to merge into"),
    )

    into: StringProperty(name="Into", description="The name of the material that stays", options={"SKIP_SAVE"})  # type: ignore[valid-type]

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.into:
            return self.execute(context)
        context.window_manager.popup_menu(_draw_choices, title="Merge Into")
        return {"INTERFACE"}

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        bases.adopt(scan)
        target = _others(context).get(self.into)
        if target is None:
            raise InputError(scan.name, f"has no other material called “{self.into}”", "Choose a name from the list.")
        assigning.merge(scan, scan.flashscan.active_index, target)
        scan.flashscan.active_index = target


def _draw_choices(menu: Menu, context: Context) -> None:
    entries = scans.polled_scan(context).flashscan.bases
    for name, index in _others(context).items():
        ball = swatches.of_material(entries[index].material).icon_id
        menu.layout.operator(MergeBasis.bl_idname, text=name, icon_value=ball, translate=False).into = name

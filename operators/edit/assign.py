import bpy
from bpy.props import StringProperty
from bpy.types import Context, Event, Menu, Object

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.blender.attributes import gather
from ...scene.editing import assigning, bases, upgrading
from ...scene.materials.swatches import swatches
from ..base import Verb
from ..requirements import editable_scan, highlighted_material, needs, object_mode


def _with_selection(context: Context) -> list[Object]:
    return [obj for obj in scans.meshes(scans.polled_scan(context)) if obj.mode == "EDIT" and obj.data.total_face_sel]


_selection = needs(_with_selection, "Select faces of the scan's meshes in Edit Mode first")


class AssignFaces(Verb):
    bl_idname = "flashscan.assign_faces"
    bl_label = "Assign Faces to Material"
    bl_description = "Give the selected faces and their surfels to the highlighted material, and leave Edit Mode"
    bl_options = {"UNDO"}
    requires = (editable_scan, _selection, highlighted_material)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        assigning.assign(scan, _take_selection(context), scan.flashscan.active_index)


class NewBasis(Verb):
    bl_idname = "flashscan.new_basis"
    bl_label = "New Material from Faces"
    bl_description = "Give the selected faces and their surfels a copy of their material, and leave Edit Mode"
    bl_options = {"UNDO"}
    requires = (editable_scan, _selection)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        scan.flashscan.active_index = assigning.split_off(scan, _take_selection(context))


def _take_selection(context: Context) -> assigning.Selection:
    """Ends in Object Mode: an undo step of Edit Mode holds neither materials nor surfels."""
    objects = _with_selection(context)
    bpy.ops.object.mode_set(mode="OBJECT")
    upgrading.catch_up(scans.polled_scan(context))
    return {obj: gather(obj.data.polygons, "select", dtype=bool) for obj in objects}


def _others(context: Context) -> dict[str, int]:
    scan = scans.polled_scan(context)
    return {material.name: i for i, material in bases.listed(scan).items() if i != scan.flashscan.active_index}


_another = needs(_others, "There is no other material to merge into")


class MergeBasis(Verb):
    bl_idname = "flashscan.merge_basis"
    bl_label = "Merge Material"
    bl_description = "Give all faces and surfels of the highlighted material to another, whose values they take"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, highlighted_material, _another)

    into: StringProperty(name="Into", description="The name of the material that stays", options={"SKIP_SAVE"})  # type: ignore[valid-type]

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.into:
            return self.execute(context)
        context.window_manager.popup_menu(_draw_choices, title="Merge Into")
        return {"INTERFACE"}

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        upgrading.catch_up(scan)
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

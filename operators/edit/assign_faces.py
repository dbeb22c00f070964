import bpy
from bpy.types import Context, Object

from ...scene import scans
from ...scene.blender.attributes import gather
from ...scene.editing import assigning, bases
from ..base import Verb
from ..requirements import editable_scan, highlighted_material, needs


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
    bases.adopt(scans.polled_scan(context))
    return {obj: gather(obj.data.polygons, "select", dtype=bool) for obj in objects}

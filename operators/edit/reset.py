from bpy.types import Context

from ...scene import scans
from ...scene.editing import assigning, bases, upgrading
from ..base import Verb
from ..requirements import editable_scan, highlighted_material, object_mode


class ResetBasis(Verb):
    bl_idname = "flashscan.reset_basis"
    bl_label = "Reset Material"
    bl_description = "Give the highlighted material its fitted color, roughness and metallic value back"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, highlighted_material)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        upgrading.upgrade(scan)
        _tell_of_nodes(self, assigning.reset(scan, scan.flashscan.active_index))


class ResetBases(Verb):
    bl_idname = "flashscan.reset_bases"
    bl_label = "Reset All Materials"
    bl_description = "Go back to the fitted materials: their values, and which faces and surfels they have"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        upgrading.upgrade(scan)
        assigning.restore(scan)
        listed = bases.listed(scan)
        _tell_of_nodes(self, [f"{name} of {listed[i].name}" for i in listed for name in bases.reset_values(scan, i)])
        if scans.active_basis(scan) is None:
            scan.flashscan.active_index = 0


def _tell_of_nodes(operator: Verb, inputs: list[str]) -> None:
    if inputs:
        operator.report({"WARNING"}, f"Left to your own nodes: {', '.join(inputs)}")

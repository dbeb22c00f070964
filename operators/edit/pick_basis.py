from bpy.types import Context

from ...scene.editing import bases
from ...scene.editing.picking import Hit
from ..clicking import ClickVerb


class PickBasis(ClickVerb):
    bl_idname = "flashscan.pick_basis"
    bl_label = "Pick Material"
    bl_description = "Click a mesh or the surfels in the viewport to highlight the material there"
    prompt = "Click the scan to pick a material"

    def clicked(self, context: Context, hit: Hit) -> None:
        context.view_layer.objects.active = hit.obj  # The panel and the material editor follow it.
        hit.scan.flashscan.active_index = bases.index_of(hit.scan, hit.material)

from bpy.types import Context

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.asset.separating import separate
from ...scene.blender import cache
from ...scene.blender.viewports import select_only
from ...scene.editing.picking import Hit
from ..clicking import ClickVerb


class SeparateObject(ClickVerb):
    bl_idname = "flashscan.separate_object"
    bl_label = "Separate Object"
    bl_description = "Click one of several objects that touch, to make it a closed mesh of its own in the scan"
    prompt = "Click the object to separate from those that it touches"

    def clicked(self, context: Context, hit: Hit) -> None:
        if scans.PART in hit.obj:
            raise InputError(hit.obj.name, "is not a mesh", "Switch from Surfels to Meshes.")
        obj = separate(hit.scan, hit.obj, hit.point)
        cache.forget_all()
        select_only(context, [obj])
        self.report({"INFO"}, f"Separated {obj.name} from {hit.obj.name}")

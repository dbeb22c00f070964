from bpy.props import FloatVectorProperty
from bpy.types import Context, Event

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.editing import patterns
from ..base import Verb
from ..requirements import editable_scan, highlighted_material, needs, object_mode

_pattern = needs(
    lambda context: patterns.ground_color(scans.active_basis(scans.polled_scan(context))) is not None,
    "This material has no pattern, or your own nodes compute its color",
)


class RecolorGround(Verb):
    bl_idname = "flashscan.recolor_ground"
    bl_label = "Recolor Ground"
    bl_description = "Repaint the color that most of the highlighted material has, and keep the marks on it"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, highlighted_material, _pattern)

    color: FloatVectorProperty(name="Color", description="The ground's new color", subtype="COLOR", min=0, max=1)  # type: ignore[valid-type]

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.color = patterns.ground_color(scans.active_basis(scans.polled_scan(context)))
        return context.window_manager.invoke_props_dialog(self)

    def run(self, context: Context) -> None:
        scan = scans.polled_scan(context)
        material = scans.active_basis(scan)
        assert material is not None
        if not patterns.recolor_ground(scan, material, self.color[:]):
            raise InputError(material.name, "is on none of the scan's faces", "Assign it some, or change its swatch.")

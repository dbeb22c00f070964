from bpy.props import EnumProperty, FloatProperty
from bpy.types import Collection, Context, Event

from ...engine.formats.errors import InputError
from ...scene import scans
from ...scene.asset import sizing
from ...scene.blender.objects import bounds
from ..base import Verb
from ..requirements import editable_scan, object_mode

_LENGTH = {"min": 0, "precision": 4, "subtype": "DISTANCE", "options": {"SKIP_SAVE"}}


def _scan(context: Context) -> Collection:
    """An extracted object is scaled with its own scan, even if that is switched off."""
    active = context.view_layer.objects.active
    return (active and scans.source_scan(active)) or scans.polled_scan(context)


def _measure(context: Context, axis: str) -> float:
    """Of the scan's selected meshes, else of them all."""
    scan = _scan(context)
    meshes = [obj for obj in sizing.members(context, scan) if obj.type == "MESH" and scans.PART not in obj]
    objects = [obj for obj in meshes if obj.select_get()] or scans.meshes(scan) or scans.parts(scan, "surfels")
    low, high = bounds(context, objects)
    return getattr(high - low, axis.lower())


class SetRealSize(Verb):
    bl_idname = "flashscan.set_real_size"
    bl_label = "Set Real Size"
    bl_description = "Scale the whole scan so that a distance you know comes out right. Cameras and lights follow"
    bl_options = {"REGISTER", "UNDO"}
    requires = (editable_scan, object_mode)

    known: EnumProperty(  # type: ignore[valid-type]
        name="I Know",
        description="The distance whose real length you know",
        items=[
            ("Z", "Height", "The height of the selected meshes, or else of the whole scan"),
            ("X", "Width (X)", "The extent of the selected meshes along X"),
            ("Y", "Depth (Y)", "The extent of the selected meshes along Y"),
            ("MEASURED", "Another Distance", "Any distance, as read from Blender's Measure tool"),
        ],
    )
    measured: FloatProperty(name="Now", description="How long that distance is in the scene", **_LENGTH)  # type: ignore[valid-type]
    real: FloatProperty(  # type: ignore[valid-type]
        name="Real", description="How long it is on the real object. You can type a unit, as in 12 cm", **_LENGTH
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.measured = self.real = _measure(context, "Z" if self.known == "MEASURED" else self.known)
        return context.window_manager.invoke_props_dialog(self, confirm_text="Scale")

    def draw(self, context: Context) -> None:
        self.layout.use_property_split = True
        self.layout.prop(self, "known")
        if self.known == "MEASURED":
            self.layout.prop(self, "measured")
        self.layout.prop(self, "real")

    def run(self, context: Context) -> None:
        scan = _scan(context)
        if self.properties.is_property_set("measured") and not self.options.is_invoke and not self.options.is_repeat:
            self.known = "MEASURED"  # A script that gives a distance means it.
        now = self.measured if self.known == "MEASURED" else _measure(context, self.known)
        if not now or not 1e-6 < self.real / now < 1e6:
            cause = f"cannot be scaled from a length of {now:.4g} to {self.real:.4g}"
            raise InputError(scan.name, cause, "Give two lengths above zero.")
        sizing.resize(context, scan, self.real / now)
        self.report({"INFO"}, f"Scaled {scan.name} by {self.real / now:.4g}")

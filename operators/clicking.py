"""What the operators share that wait for a click in a viewport, mostly on a scan."""

from bpy.props import FloatVectorProperty
from bpy.types import Area, Context, Event, Region, SpaceView3D
from bpy_extras.view3d_utils import region_2d_to_origin_3d, region_2d_to_vector_3d
from mathutils import Vector

from ..engine.formats.errors import InputError
from ..scene import scans
from ..scene.editing import upgrading
from ..scene.editing.picking import Hit, pick
from .base import Verb
from .requirements import editable_scan, object_mode

_NAVIGATION = ("MIDDLEMOUSE", "WHEEL", "TRACKPAD", "NUMPAD", "NDOF")
_HIDDEN = {"HIDDEN", "SKIP_SAVE"}


class WaitingVerb(Verb):
    prompt = ""  # for the status bar

    def pressed(self, context: Context, area: Area, region: Region, x: int, y: int) -> bool:
        """False to wait for another click."""
        raise NotImplementedError

    def invoke(self, context: Context, event: Event) -> set[str]:
        context.window.cursor_modal_set("EYEDROPPER")
        context.workspace.status_text_set(f"{self.prompt}. Esc or right-click cancels")
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[str]:
        if event.type.startswith(_NAVIGATION):
            return {"PASS_THROUGH"}
        if event.value != "PRESS" or event.type not in ("LEFTMOUSE", "RIGHTMOUSE", "ESC"):
            return {"RUNNING_MODAL"}
        under_mouse = _viewport_at(context, event.mouse_x, event.mouse_y) if event.type == "LEFTMOUSE" else None
        if under_mouse is not None:
            area, region = under_mouse
            try:
                if not self.pressed(context, area, region, event.mouse_x - region.x, event.mouse_y - region.y):
                    return {"RUNNING_MODAL"}
            except (InputError, OSError) as error:
                self.report({"ERROR"}, str(error))
        self.cancel(context)
        return {"FINISHED"} if under_mouse else {"CANCELLED"}

    def cancel(self, context: Context) -> None:
        context.window.cursor_modal_restore()
        context.workspace.status_text_set(None)


class ClickVerb(WaitingVerb):
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode)

    origin: FloatVectorProperty(description="For scripts: where the ray starts", options=_HIDDEN)  # type: ignore[valid-type]
    direction: FloatVectorProperty(description="For scripts: where the ray points", options=_HIDDEN)  # type: ignore[valid-type]

    def clicked(self, context: Context, hit: Hit) -> None:
        raise NotImplementedError

    def execute(self, context: Context) -> set[str]:
        return {"FINISHED"} if self._pick(context, Vector(self.origin), Vector(self.direction)) else {"CANCELLED"}

    def pressed(self, context: Context, area: Area, region: Region, x: int, y: int) -> bool:
        spot = (region, region.data, (x, y))
        # An orthographic ray starts at the far clipping distance, where float32 is too coarse for a small scan.
        origin = region_2d_to_origin_3d(*spot, clamp=20 * region.data.view_distance)
        return self._pick(context, origin, region_2d_to_vector_3d(*spot), area.spaces.active)

    def _pick(self, context: Context, origin: Vector, direction: Vector, viewport: SpaceView3D | None = None) -> bool:
        hit = pick(context, origin, direction, viewport)
        if hit is None or hit.material is None or scans.refusal(hit.scan):
            self.report({"WARNING"}, "There is no material at that spot")
            return False
        upgrading.catch_up(hit.scan)
        try:
            self.clicked(context, hit)
        except InputError as error:
            self.report({"ERROR"}, str(error))
            return False
        return True


def _viewport_at(context: Context, x: int, y: int) -> tuple[Area, Region] | None:
    """None over a sidebar too, though the viewport goes on beneath it."""
    for area in context.screen.areas:
        under = {r.type: r for r in area.regions if 0 <= x - r.x < r.width and 0 <= y - r.y < r.height}
        if area.type == "VIEW_3D" and "WINDOW" in under and "UI" not in under:
            return area, under["WINDOW"]
    return None

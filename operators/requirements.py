"""What several operators need before they can run. Each requirement says why its need is not met, if it is not."""

from collections.abc import Callable

from bpy.types import Context

from ..backend.environment import find_python
from ..backend.session import session
from ..scene import scans
from ..scene.preferences import preferences, user_folder


def needs(condition: Callable[[Context], object], reason: str) -> Callable[[Context], str | None]:
    return lambda context: None if condition(context) else reason


# Blender's undo in Edit Mode would not take back a change to objects, materials or surfels.
object_mode = needs(lambda context: context.mode == "OBJECT", "Switch to Object Mode first")
no_job = needs(lambda _: session.job is None, "The engine is busy")
engine = needs(lambda _: find_python(preferences().own_python(), user_folder()), "Install the engine first")
chosen_capture = needs(lambda context: context.scene.flashscan.capture, "Choose a capture first")


def highlighted_material(context: Context) -> str | None:
    return None if scans.active_basis(scans.polled_scan(context)) else "Choose a material in the list first"


def editable_scan(context: Context) -> str | None:
    return scans.why_no_scan(context) or scans.refusal(scans.polled_scan(context))


def meshes(context: Context) -> str | None:
    reason = scans.why_no_scan(context)
    return reason or (None if scans.meshes(scans.polled_scan(context)) else "This scan has no meshes")

"""What several operators need before they can run. Each function says why its need is not met, if it is not."""

from bpy.types import Context

from ..backend.environment import find_python
from ..backend.session import session
from ..scene import scans
from ..scene.preferences import preferences, user_folder


def object_mode(context: Context) -> str | None:
    """Blender's undo in Edit Mode would not take back a change to objects, materials or surfels."""
    return None if context.mode == "OBJECT" else "Switch to Object Mode first"


def no_job(context: Context) -> str | None:
    return None if session.job is None else "The engine is busy"


def engine(context: Context) -> str | None:
    return None if find_python(preferences().own_python(), user_folder()) else "Install the engine first"


def chosen_capture(context: Context) -> str | None:
    return None if context.scene.flashscan.capture else "Choose a capture first"


def editable_scan(context: Context) -> str | None:
    return scans.why_no_scan(context) or scans.refusal(scans.polled_scan(context))


def meshes(context: Context) -> str | None:
    reason = scans.why_no_scan(context)
    return reason or (None if scans.meshes(scans.polled_scan(context)) else "This scan has no meshes")


def highlighted_material(context: Context) -> str | None:
    return None if scans.active_basis(scans.polled_scan(context)) else "Choose a material in the list first"

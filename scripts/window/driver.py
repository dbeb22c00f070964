"""Working Blender's window from a timer. A step is a generator, and Blender draws whenever it yields."""

from __future__ import annotations

import importlib
import subprocess
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d

ADDON = "bl_ext.user_default.flashscan"
TAB = "Flash Scan"
Steps = Iterator[None]

_mouse = [0, 0]
_copies: list[type] = []  # of panels, see `alone`


def module(name: str) -> Any:
    return importlib.import_module(f"{ADDON}.{name}")


def play(steps: Steps) -> None:
    """Quits at the end, and at the first error."""

    def advance() -> float | None:
        try:
            with in_viewport():
                next(steps)
            return 0.2
        except StopIteration:
            pass
        except Exception:
            traceback.print_exc()
        bpy.ops.wm.quit_blender()
        return None

    bpy.app.timers.register(advance, first_interval=1.0, persistent=True)


def viewport() -> bpy.types.Area:
    return next(area for area in bpy.context.window_manager.windows[0].screen.areas if area.type == "VIEW_3D")


def region(kind: str) -> bpy.types.Region:
    return next(region for region in viewport().regions if region.type == kind)


def in_viewport() -> Any:
    window = bpy.context.window_manager.windows[0]
    return bpy.context.temp_override(window=window, area=viewport(), region=region("WINDOW"))


def click(name: str, **options: Any) -> None:
    """As its button would, with an undo step."""
    outcome = getattr(bpy.ops.flashscan, name)("EXEC_DEFAULT", True, **options)
    assert outcome == {"FINISHED"}, f"{name}: {outcome}"


def dialog(name: str, /, **options: Any) -> Steps:
    view = region("WINDOW")
    yield from press("MOUSEMOVE", view.x + view.width * 3 // 5, view.y + view.height * 2 // 3)
    assert getattr(bpy.ops.flashscan, name)("INVOKE_DEFAULT", True, **options) == {"RUNNING_MODAL"}, name


def press(key: str, x: int = 0, y: int = 0) -> Steps:
    _mouse[:] = (x, y) if x else _mouse
    for value in ("NOTHING", "NOTHING") if key == "MOUSEMOVE" else ("PRESS", "RELEASE"):
        bpy.context.window_manager.windows[0].event_simulate(key, value, x=_mouse[0], y=_mouse[1])
        yield


def click_on(obj: bpy.types.Object) -> Steps:
    """With the mouse, on the vertex that is nearest to the eye."""
    view, eye = region("WINDOW"), viewport().spaces.active.region_3d
    points = (obj.matrix_world @ vertex.co for vertex in obj.data.vertices)
    x, y = location_3d_to_region_2d(view, eye, max(points, key=lambda point: (eye.view_matrix @ point).z))
    yield from press("MOUSEMOVE", view.x + round(x), view.y + round(y))
    yield from press("LEFTMOUSE")
    yield


def wait(what: str, condition: Callable[[], object], seconds: float = 1800) -> Steps:
    deadline = time.monotonic() + seconds
    while not condition():
        notice = module("backend.session").session.notice
        assert not (notice and notice.is_error), f"While waiting for {what}: {notice.text}"
        assert time.monotonic() < deadline, f"Waited in vain for {what}"
        yield


def open_sidebar() -> Steps:
    viewport().spaces.active.show_region_ui = True
    for _ in range(3):  # A tab exists only once it has been drawn.
        yield
    region("UI").active_panel_category = TAB


def alone(*names: str) -> Steps:
    """Show only these panels, unfolded, until the next call. Without names, show all as they are."""
    originals = [cls for cls in module("panels").CLASSES if issubclass(cls, bpy.types.Panel)]
    for cls in reversed([*originals, *_copies]):
        if cls.is_registered:
            bpy.utils.unregister_class(cls)
    _copies.clear()
    for cls in (cls for cls in originals if cls.bl_idname in names):
        # Python cannot unfold a panel, but one with a new name starts unfolded.
        changes = {"bl_idname": f"{cls.bl_idname}_alone", "bl_parent_id": "", "bl_options": set()}
        body = {name: value for name, value in vars(cls).items() if name != "bl_rna"} | changes
        _copies.append(type(changes["bl_idname"], cls.__bases__, body))
    for cls in _copies or originals:
        bpy.utils.register_class(cls)
    yield from open_sidebar()


def pixels_of(image: bpy.types.Image) -> np.ndarray:
    return module("scene.blender.images").read_pixels(image)


class Album:
    def __init__(self, folder: Path, grab: str | None) -> None:
        self.folder, self.grab, self.count = folder, grab, 0
        self.last = np.zeros(0)  # the viewport beside the sidebar, [H, W, 3]

    def take(self, name: str, window: int = 0) -> Steps:
        viewport().tag_redraw()
        yield
        yield
        self.count += 1
        path = self.folder / f"{self.count:02}-{name}.png"
        if self.grab:
            subprocess.run([self.grab, path], check=True)
        else:
            with bpy.context.temp_override(window=bpy.context.window_manager.windows[window]):
                bpy.ops.screen.screenshot(filepath=str(path))
        image = bpy.data.images.load(str(path))
        pixels = pixels_of(image)
        bpy.data.images.remove(image)
        assert pixels[..., :3].any(), "The screenshot is black, as Blender's own are under Xvfb. Use --grab."
        view = region("WINDOW")
        self.last = pixels[view.y : view.y + view.height, view.x : view.x + view.width - region("UI").width, :3]
        print(f"Saved {path.name}", flush=True)

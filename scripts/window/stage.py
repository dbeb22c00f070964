"""What the parts of the tour share: its plan, its screenshots, and ways to look at the add-on."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from driver import ADDON, Album, Steps, module, viewport, wait
from mathutils import Euler

PLAN = json.loads(sys.argv[-1])
SCRATCH = Path(PLAN["scratch"])
NEW_COLOR = (0.2, 0.03, 0.42, 1.0)
album = Album(Path(PLAN["output"]), PLAN["grab"])


def look_from_above() -> None:
    view = viewport().spaces.active.region_3d
    view.view_perspective, view.view_rotation = "PERSP", Euler((1.15, 0.0, 0.6)).to_quaternion()


def settle() -> Steps:
    yield
    yield
    yield from wait("the shaders", lambda: not bpy.app.is_job_running("SHADER_COMPILATION"))


def close_last_window() -> None:
    with bpy.context.temp_override(window=bpy.context.window_manager.windows[-1]):
        bpy.ops.wm.window_close()


def session() -> Any:
    return module("backend.session").session


def scan() -> bpy.types.Collection:
    return module("scene.scans").polled_scan(bpy.context)


def meshes() -> list[bpy.types.Object]:
    return module("scene.scans").meshes(scan())


def color(material: bpy.types.Material) -> bpy.types.NodeSocket:
    return module("scene.materials.principled").editable_sockets(material)["Base Color"]


def reddest() -> bpy.types.Material:
    return max(module("scene.scans").materials(scan()), key=lambda m: np.dot(color(m).default_value, (1, -1, -1, 0)))


def changed(before: np.ndarray, after: np.ndarray) -> float:
    """The share of the viewport."""
    return float((abs(before - after).max(2) > 0.1).mean())


def use_engine() -> None:
    preferences = bpy.context.preferences.addons[ADDON].preferences
    preferences.python, preferences.results = PLAN["engine"], str(SCRATCH / "results")

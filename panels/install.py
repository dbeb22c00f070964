"""The main panel's first state, installing the engine, and what there is to say about an engine that exists."""

import os

import bpy
from bpy.types import Context, UILayout

from ..backend.environment import Environment
from ..backend.inspection import machine_probe
from ..backend.installer.machine import Machine
from ..backend.installer.routes import Plan, choose, format_size
from ..engine.formats.cpp_runtime import RUNTIME, RUNTIME_DOWNLOAD
from ..scene.blender.viewports import redraw
from ..scene.preferences import ADDON, preferences, user_folder
from .layout import big_button, paragraph

_INTRODUCTIONS = {
    "outdated": "This version of Flash Scan needs a newer engine.",
    "stranded": "Blender has moved or changed, so the engine must be installed again.",
}


def draw_install(layout: UILayout, context: Context) -> None:
    environment, machine = Environment(user_folder()), _machine()
    plan = choose(machine, preferences().use_card) if machine else None
    if plan and not plan.routes:
        paragraph(layout, context, f"{plan.reason} A result made on another computer can be imported here.", "ERROR")
    else:
        introduction = _INTRODUCTIONS.get(environment.condition(), "Flash Scan needs its engine.")
        if environment.is_unfinished():
            introduction = "The installation did not finish. What it downloaded is kept."
        paragraph(layout, context, introduction)
        if machine and not machine.cpp_runtime:
            paragraph(layout, context, f"The engine needs {RUNTIME}, which was not found. Install that first.", "ERROR")
            layout.operator("wm.url_open", text="Download from Microsoft", icon="URL").url = RUNTIME_DOWNLOAD
        _draw_offer(layout, context, machine, scale=1.5)
        if machine and plan:
            paragraph(layout, context, _outlook(machine, plan))
    draw_preferences_button(layout, "Use Own Python…")


def draw_engine_status(layout: UILayout, context: Context) -> None:
    """For the main panel once an engine exists. Draws nothing unless there is something to say."""
    own = preferences().own_python()
    if own is not None:
        if not os.path.isfile(own):
            box = layout.box()
            paragraph(box, context, f"{own}: there is no Python here. Choose another, or clear Own Python.", "ERROR")
            draw_preferences_button(box, "Preferences…")
        return
    environment = Environment(user_folder())
    receipt = environment.receipt()
    if receipt and receipt.lack:
        paragraph(layout, context, f"{receipt.lack} Advanced > Reinstall Engine tries again.", "INFO")
    if receipt is None or not receipt.reason:
        return
    header, body = layout.panel("flashscan_engine_status", default_closed=not receipt.card)
    header.label(text="Runs on the CPU", icon="INFO")
    if body:
        paragraph(body, context, receipt.reason)
        if environment.card_log.exists():
            body.operator("wm.path_open", text="Open Log").filepath = str(environment.card_log)
        if (machine := _machine()) and _could_use_card(machine):
            _draw_offer(body, context, machine, scale=1.0)


def _draw_offer(layout: UILayout, context: Context, machine: Machine | None, scale: float) -> None:
    if not bpy.app.online_access:
        paragraph(layout, context, "Blender is set to work offline.", "INTERNET_OFFLINE")
        if not bpy.app.online_access_override:
            layout.prop(context.preferences.system, "use_online_access")
    text = "Install Engine"
    if machine:
        text += f" ({format_size(choose(machine, preferences().use_card).routes[0].download)})"
        if _could_use_card(machine):
            layout.prop(preferences(), "use_card")
    big_button(layout, "flashscan.install_engine", scale, text=text, icon="IMPORT")


def _outlook(machine: Machine, plan: Plan) -> str:
    route = plan.routes[0]
    disk = f"It takes about {format_size(route.disk)} of disk"
    if route.kind == "cpu":
        return f"{disk} and runs on the CPU. {plan.reason}"
    compiling = " Compiling for this card takes a while." if route.kind == "source" else ""
    return f"{disk} and runs on the {machine.card}.{compiling}"


def _could_use_card(machine: Machine) -> bool:
    return len(choose(machine).routes) > 1


def draw_preferences_button(layout: UILayout, text: str) -> None:
    layout.operator("preferences.addon_show", text=text, icon="PREFERENCES").module = ADDON


def _machine() -> Machine | None:
    """None until the probe has answered."""
    machine_probe().poll()
    if machine_probe().state == "running" and not bpy.app.background and not bpy.app.timers.is_registered(_await_probe):
        bpy.app.timers.register(_await_probe, first_interval=0.1)
    return machine_probe().machine


def stop_waiting() -> None:
    if bpy.app.timers.is_registered(_await_probe):
        bpy.app.timers.unregister(_await_probe)


def _await_probe() -> float | None:
    machine_probe().poll()
    if machine_probe().state == "running":
        return 0.1
    redraw(bpy.context, "UI")
    return None

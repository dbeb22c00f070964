"""The main panel's first state, installing the engine, and what there is to say about an engine that exists."""

import os

import bpy
from bpy.types import Context, UILayout

from ..backend.environment import Environment
from ..backend.installer.machine import Machine
from ..backend.installer.routes import Plan, choose, format_size
from ..backend.survey import survey
from ..scene.blender.viewports import redraw
from ..scene.preferences import ADDON, preferences, user_folder
from .layout import paragraph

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
        _draw_offer(layout, context, machine, scale=1.5)
        if machine and plan:
            paragraph(layout, context, _outlook(machine, plan))
    _draw_own_python(layout, "Use Own Python…")


def draw_engine_status(layout: UILayout, context: Context) -> None:
    """For the main panel once an engine exists. Draws nothing unless there is something to say."""
    own = preferences().own_python()
    if own is not None:
        if not os.path.isfile(own):
            box = layout.box()
            paragraph(box, context, f"{own}: there is no Python here. Choose another, or clear Own Python.", "ERROR")
            _draw_own_python(box, "Preferences…")
        return
    environment = Environment(user_folder())
    receipt = environment.receipt()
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
    row = layout.row()
    row.scale_y = scale
    row.operator("flashscan.install_engine", text=text, icon="IMPORT")


def _outlook(machine: Machine, plan: Plan) -> str:
    route = plan.routes[0]
    disk = f"It takes about {format_size(route.disk)} of disk"
    if route.kind == "cpu":
        return f"{disk} and runs on the CPU. {plan.reason}"
    compiling = " Compiling for this card takes a while." if route.kind == "source" else ""
    return f"{disk} and runs on the {machine.card}.{compiling}"


def _could_use_card(machine: Machine) -> bool:
    return len(choose(machine).routes) > 1


def _draw_own_python(layout: UILayout, text: str) -> None:
    layout.operator("preferences.addon_show", text=text, icon="PREFERENCES").module = ADDON


def _machine() -> Machine | None:
    """None until the survey has answered."""
    survey().poll()
    if survey().state == "running" and not bpy.app.background and not bpy.app.timers.is_registered(_await_survey):
        bpy.app.timers.register(_await_survey, first_interval=0.1)
    return survey().machine


def stop_waiting() -> None:
    if bpy.app.timers.is_registered(_await_survey):
        bpy.app.timers.unregister(_await_survey)


def _await_survey() -> float | None:
    survey().poll()
    if survey().state == "running":
        return 0.1
    redraw(bpy.context, "UI")
    return None

"""The main panel's first state: installing the engine."""

import bpy
from bpy.types import Context, UILayout

from ..scene.preferences import ADDON
from .layout import big_button, paragraph


def draw_install(layout: UILayout, context: Context) -> None:
    paragraph(layout, context, "Flash Scan needs its engine, a download of about 500 MB.")
    if not bpy.app.online_access:
        paragraph(layout, context, "Blender is set to work offline.", "INTERNET_OFFLINE")
        if not bpy.app.online_access_override:
            layout.prop(context.preferences.system, "use_online_access")
    big_button(layout, "flashscan.install_engine", "IMPORT")
    layout.operator("preferences.addon_show", text="Use Own Python…", icon="PREFERENCES").module = ADDON


def draw_engine_status(layout: UILayout, context: Context) -> None:
    """For the main panel once an engine exists. Draws nothing unless there is something to say."""

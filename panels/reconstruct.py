"""The main panel: installing the engine, choosing a capture, and following a job."""

from dataclasses import fields

from bpy.types import Context, Panel, UILayout

from ..backend.environment import Installation, find_python
from ..backend.job import Job
from ..backend.session import Notice, session
from ..engine.progress import format_duration
from ..engine.settings import Settings
from ..scene.preferences import ADDON, preferences, user_folder
from ..scene.properties import switch_name
from .install import draw_install
from .layout import Sidebar, big_button, paragraph, warnings

_EVERYDAY_SETTING = "preset"


def _has_engine() -> bool:
    return find_python(preferences().own_python(), user_folder()) is not None


class MainPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_main"
    bl_label = "Flash Scan"

    def draw(self, context: Context) -> None:
        layout = self.layout
        if session.job is not None:
            _draw_job(layout, context, session.job)
        elif _has_engine():
            _draw_capture(layout, context)
        else:
            draw_install(layout, context)
        if session.notice is not None:
            _draw_notice(layout.box(), context, session.notice)
        if session.finished is not None:
            box = layout.box()
            paragraph(box, context, f"{session.finished.name} has a result that is not in this scene.")
            box.operator("flashscan.import_result", text="Add to Scene", icon="ADD").directory = str(session.finished)
        if session.job is None:
            column = layout.column(align=True)
            if _has_engine():
                column.operator("flashscan.try_sample", icon="MONKEY")
            column.operator("flashscan.import_result", text="Import Result…", icon="IMPORT")


class OptionsPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_options"
    bl_parent_id = MainPanel.bl_idname
    bl_label = "Advanced"
    bl_options = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return session.job is None and _has_engine()

    def draw(self, context: Context) -> None:
        layout, chosen = self.layout, context.scene.flashscan
        layout.use_property_split, layout.use_property_decorate = True, False
        for setting in fields(Settings):
            if "parts" in setting.metadata:
                layout.prop(chosen, switch_name(setting.name))
                column = layout.column(align=True)
                for index, part in enumerate(setting.metadata["parts"] * getattr(chosen, switch_name(setting.name))):
                    column.prop(chosen, setting.name, index=index, text=part)
            elif setting.name != _EVERYDAY_SETTING:
                layout.prop(chosen, setting.name)
        column = layout.column(align=True)
        column.operator("flashscan.doctor", icon="SYSTEM")
        if preferences().own_python() is None:
            column.operator("flashscan.install_engine", text="Reinstall Engine", icon="FILE_REFRESH")
        column.operator("preferences.addon_show", text="Preferences…", icon="PREFERENCES").module = ADDON


def _draw_capture(layout: UILayout, context: Context) -> None:
    chosen = context.scene.flashscan
    column = layout.column(align=True)
    column.label(text="Photo Folder or Video")
    column.prop(chosen, "capture", text="")
    check = session.check
    if check is not None and check.capture == chosen.capture_path():
        if check.state == "failed":
            paragraph(layout.box(), context, check.findings.warnings[0], "ERROR")
        else:
            paragraph(layout, context, check.findings.summary)
            warnings(layout, context, "flashscan_capture_warnings", check.findings.warnings)
    layout.prop(chosen, _EVERYDAY_SETTING)
    big_button(layout, "flashscan.reconstruct", "PLAY")
    if session.resumable is not None:
        layout.operator("flashscan.resume", text=f"Resume {session.resumable.folder.name}", icon="RECOVER_LAST")


def _draw_job(layout: UILayout, context: Context, job: Job) -> None:
    progress = job.progress
    paragraph(layout, context, "Stopping…" if job.stopping else progress.stage)
    text = f"{progress.fraction:.0%}"
    if progress.seconds_left is not None:
        text += f", about {format_duration(progress.seconds_left)} left"
    else:  # A clock shows that a long, silent stage is alive.
        text += ", {}:{:02} so far".format(*divmod(int(job.seconds), 60))
    layout.progress(factor=progress.fraction, text=text)
    if isinstance(job, Installation):
        layout.label(text=(job.output() or [""])[-1].strip(), translate=False)
    layout.operator("flashscan.cancel", icon="X")


def _draw_notice(box: UILayout, context: Context, notice: Notice) -> None:
    if notice.is_error:
        heading = box.row()
        heading.alert = True
        heading.label(text="That did not work", icon="ERROR")
    paragraph(box, context, notice.text)
    row = box.row(align=True)
    if notice.log is not None:
        row.operator("wm.path_open", text="Open Log").filepath = str(notice.log)
    row.operator("flashscan.dismiss")


CLASSES = (MainPanel, OptionsPanel)

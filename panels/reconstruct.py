"""The main panel: installing the engine, choosing a capture, and following a job."""

import textwrap
from dataclasses import fields
from pathlib import Path

from bpy.types import Context, Panel, UILayout

from ..backend.environment import Installation, find_python
from ..backend.job import Job
from ..backend.reconstruction import Rebuild, Reconstruction
from ..backend.session import Notice, session
from ..engine.formats.progress import format_duration
from ..engine.formats.settings import Settings
from ..scene.materials.swatches import swatches
from ..scene.preferences import preferences, user_folder
from ..scene.preview import box
from ..scene.preview.review.stage import stage
from ..scene.properties import AUTOMATIC, automatic_name, switch_name
from .install import draw_engine_status, draw_install, draw_preferences_button
from .layout import Sidebar, big_button, notes, paragraph, warnings
from .review import draw_review

_EVERYDAY_SETTING = "preset"


def _has_engine() -> bool:
    return find_python(preferences().own_python(), user_folder()) is not None


class MainPanel(Sidebar, Panel):
    bl_idname = "FLASHSCAN_PT_main"
    bl_label = "Flash Scan"

    def draw_header_preset(self, context: Context) -> None:
        self.layout.operator("flashscan.open_guide", text="", icon="HELP", emboss=False)

    def draw(self, context: Context) -> None:
        layout = self.layout
        if session.job is not None:
            _draw_job(layout, context, session.job)
        elif session.review is not None and stage.review is not None:
            draw_review(layout, context, session.review)
        elif _has_engine():
            draw_engine_status(layout, context)
            _draw_capture(layout, context)
        else:
            draw_install(layout, context)
        if session.notice is not None:
            _draw_notice(layout.box(), context, session.notice)
        if session.finished is not None:
            _draw_finished(layout.box(), context, session.finished)
        if session.job is None and session.review is None:
            row = layout.row(align=True)
            if _has_engine():
                row.operator("flashscan.try_sample")
            row.operator("flashscan.import_result", text="Import Result…")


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
            if setting.name == "box" and (not chosen.use_box or box.find(context.scene, chosen.capture_path())):
                continue  # The Subject Box takes its place. Only a script or an older file can have switched it on.
            if "parts" in setting.metadata:
                layout.prop(chosen, switch_name(setting.name))
                column = layout.column(align=True)
                for index, part in enumerate(setting.metadata["parts"] * getattr(chosen, switch_name(setting.name))):
                    column.prop(chosen, setting.name, index=index, text=part)
            elif setting.name in AUTOMATIC:
                column = layout.column(align=True, heading=setting.metadata["label"])
                column.prop(chosen, automatic_name(setting.name))
                if getattr(chosen, setting.name):
                    column.prop(chosen, setting.name, text=" ")
            elif setting.name != _EVERYDAY_SETTING:
                layout.prop(chosen, setting.name)
        column = layout.column(align=True)
        column.operator("flashscan.doctor", icon="SYSTEM")
        if preferences().own_python() is None:
            column.operator("flashscan.install_engine", text="Reinstall Engine", icon="FILE_REFRESH")
        draw_preferences_button(column, "Preferences…")


def _draw_capture(layout: UILayout, context: Context) -> None:
    chosen = context.scene.flashscan
    layout.prop(chosen, "capture", text="", placeholder="Photo folder, zip or video")
    if not chosen.capture:
        layout.operator("flashscan.open_guide", icon="URL")
    check = session.check
    if check is not None and check.capture == chosen.capture_path():
        if check.state == "failed":
            paragraph(layout.box(), context, check.findings.warnings[0], "ERROR")
        else:
            paragraph(layout, context, check.findings.summary)
            if not box.latest_scan(context, check.capture):  # Its scan has the warnings, and needs the room.
                warnings(layout, context, "flashscan_capture_warnings", check.findings.warnings)
                notes(layout, context, "flashscan_capture_notes", check.findings.notes)
    elif chosen.capture:  # after opening a file, installing or undoing
        layout.operator("flashscan.check_capture", icon="VIEWZOOM")
    layout.prop(chosen, _EVERYDAY_SETTING)
    _draw_box(layout, context)
    row = layout.split(factor=0.38, align=True)
    big_button(row, "flashscan.review")
    big_button(row, "flashscan.reconstruct", icon="PLAY")
    if session.resumable is not None:
        layout.operator("flashscan.resume", text=f"Resume {session.resumable.folder.name}", icon="RECOVER_LAST")


def _draw_box(layout: UILayout, context: Context) -> None:
    limit = box.find(context.scene, context.scene.flashscan.capture_path())
    if limit is None and session.previewed is not None:  # A scan has this button in its own panel.
        layout.operator("flashscan.add_subject_box", icon="CUBE")
    elif limit is not None:
        layout.operator("flashscan.remove_subject_box", icon="CUBE")
        paragraph(layout, context, f"The next Reconstruct keeps only what is inside {limit.name}.")


def _draw_job(layout: UILayout, context: Context, job: Job) -> None:
    progress = job.progress
    ending = job.stopping or (isinstance(job, Reconstruction) and job.finishing and job.fitting)
    paragraph(layout, context, "Stopping…" if ending else progress.stage)
    text = f"{progress.fraction:.0%}"
    if progress.seconds_left is not None:
        text += f", about {format_duration(progress.seconds_left)} left"
    else:  # A clock shows that a long, silent stage is alive.
        text += ", {}:{:02} so far".format(*divmod(int(job.seconds), 60))
    layout.progress(factor=progress.fraction, text=text)
    if progress.found:
        paragraph(layout, context, progress.found)
    column = layout.column(align=True)
    if isinstance(job, Reconstruction) and not isinstance(job, Rebuild):
        column.operator("flashscan.stop_and_keep", icon="CHECKMARK")
    column.operator("flashscan.cancel", icon="X")
    latest = (job.output() or [""])[-1] if isinstance(job, Installation) else ""
    if latest and not latest.startswith("$ "):  # The installer logs its commands too.
        paragraph(layout, context, textwrap.shorten(latest, 80, placeholder="…"))
    if session.previewed is not None:
        _draw_preview(layout, context)


def _draw_preview(layout: UILayout, context: Context) -> None:
    section = layout.box()
    row = section.row(align=True)
    row.label(text="Preview")
    row.operator("flashscan.frame_preview", text="", icon="ZOOM_SELECTED", emboss=False)
    eye = "HIDE_OFF" if session.show_preview else "HIDE_ON"
    row.operator("flashscan.toggle_preview", text="", icon=eye, emboss=False)
    column = section.column(align=True)
    for name, icon in swatches.entries:
        column.label(text=name, icon_value=icon, translate=False)
    if not swatches.entries:
        paragraph(column, context, "Shape first. Materials follow.")
    _draw_box(layout, context)


def _draw_finished(layout: UILayout, context: Context, folder: Path) -> None:
    if session.import_when_idle and context.mode == "OBJECT":
        paragraph(layout, context, f"Adding {folder.name} to the scene…")
    elif session.import_when_idle:
        paragraph(layout, context, f"{folder.name} is done. It joins the scene in Object Mode.")
    else:
        paragraph(layout, context, f"{folder.name} has a result that is not in this scene.")
    layout.operator("flashscan.import_result", text="Add to Scene", icon="ADD").directory = str(folder)


def _draw_notice(layout: UILayout, context: Context, notice: Notice) -> None:
    if notice.is_error:
        heading = layout.row()
        heading.alert = True
        heading.label(text="That did not work", icon="ERROR")
    paragraph(layout, context, notice.text)
    row = layout.row(align=True)
    if notice.log is not None:
        row.operator("flashscan.open_log")
    row.operator("flashscan.dismiss")


CLASSES = (MainPanel, OptionsPanel)

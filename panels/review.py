"""The main panel while a review is open."""

from bpy.types import Context, UILayout

from ..backend.review import OpenReview
from ..scene.preview import box
from ..scene.preview.review.stage import stage
from .layout import big_button, paragraph, warnings


def draw_review(layout: UILayout, context: Context, review: OpenReview) -> None:
    handles, corrections = context.window_manager.flashscan_review, review.corrections
    row = layout.row()
    row.label(text="Review", icon="VIEWZOOM")
    row.operator("flashscan.close_review", text="", icon="X", emboss=False)
    states = [stage.state(photo) for photo in review.shown.photos]
    unusual = [f"{states.count(state)} {state}" for state in ("not placed", "left out") if state in states]
    paragraph(
        layout,
        context,
        ", ".join([f"{len(states)} photos", *(unusual or ["all placed"])]) + ". What is veiled stays out of the scan.",
    )

    column = layout.column(align=True)
    column.row(align=True).prop(handles, "view", expand=True)
    row = column.row(align=True)
    row.prop(handles, "photo")
    row.prop(handles, "show_mask", text="", icon="MOD_MASK")
    row = column.row(align=True)
    row.enabled = stage.view != "ALL"  # which does not tell the chosen photo
    row.operator("flashscan.leave_out_photo", icon="HIDE_ON", depress=stage.photo.name in corrections.left_out)
    if stage.view == "PHOTO" and stage.photo.mask == "painted":
        paragraph(layout, context, "You painted this mask, so clicks leave it as it is.")

    column = layout.column(align=True)
    row = column.row(align=True)
    row.scale_y = 1.3
    row.operator("flashscan.mark_subject", text="Subject", icon="ADD").subject = True
    row.operator("flashscan.mark_subject", text="Not Subject", icon="REMOVE").subject = False
    count = len(corrections.clicks)
    column.operator("flashscan.undo_click", text=f"Undo Click {count or ''}".strip(), icon="LOOP_BACK")
    has_box = box.find(context.scene, review.run.capture)
    layout.operator("flashscan.remove_subject_box" if has_box else "flashscan.add_subject_box", icon="CUBE")

    if review.failure:
        paragraph(layout.box(), context, review.failure, "ERROR")
    elif review.waiting:
        paragraph(layout, context, "The masks are following…", "SORTTIME")
    else:
        for problem in review.shown.problems:
            paragraph(layout.box(), context, problem, "ERROR")
    warnings(layout, context, "flashscan_review_warnings", review.shown.warnings, folded=True)
    layout.prop(context.scene.flashscan, "preset")
    big_button(layout, "flashscan.reconstruct", icon="PLAY")

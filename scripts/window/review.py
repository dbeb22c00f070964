"""The parts of the tour that take a folder of photos through Review to a scan."""

from __future__ import annotations

import shutil
import time
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from artist import look_at
from bpy_extras.view3d_utils import location_3d_to_region_2d
from driver import Steps, click, click_on, dialog, module, open_sidebar, press, region, viewport, wait
from mathutils import Vector
from stage import PLAN, SCRATCH, album, changed, look_from_above, meshes, scan, session, settle, use_engine


def choose_photos() -> Steps:
    use_engine()
    look_from_above()
    yield from open_sidebar()
    if PLAN["earlier"]:
        name = module("engine.formats.naming").capture_name(PLAN["photos"])
        shutil.copytree(PLAN["earlier"], SCRATCH / "results" / f"{name}-1")
    click("open_folder", filepath=PLAN["photos"])
    bpy.context.scene.flashscan.preset = PLAN["preset"]
    yield from wait("the check", lambda: not session().busy)
    yield from album.take("photos")


def look() -> Steps:
    click("review")
    yield from wait("the review", lambda: stage().review)
    yield from album.take("review-all")
    click("dismiss")
    for view in ("SCENE", "PHOTO"):
        before, bpy.context.window_manager.flashscan_review.view = album.last, view
        yield from album.take(f"review-{view.lower()}")
        assert changed(before, album.last) > 0.1, f"The view {view} does not show"


def correct() -> Steps:
    """With the mouse: away in the first photo, back in the viewport, and that undone."""
    handles, found = bpy.context.window_manager.flashscan_review, cover()
    room = module("scene.preview.review.painting").room(bpy.context, viewport(), region("WINDOW"))
    (left, bottom, width, height), (x, y) = stage().tiles(room)[0], PLAN["not_subject"]
    points = stage().review.points
    yield from mark(False, left + x * width, bottom + (1 - y) * height)
    yield from album.take("corrected")
    without = cover()
    assert np.mean(without < found - 1e-3) > 0.7, f"Only {np.mean(without < found - 1e-3):.0%} of the masks followed"
    handles.view = "ALL"
    yield from album.take("corrected-all")

    handles.view = "SCENE"
    now, kinds = stage().review.points, module("engine.formats.review")
    were = {point.tobytes() for point in points.positions[points.kinds == kinds.ON_SUBJECT]}
    lost = np.array([point for point in now.positions[now.kinds == kinds.AROUND] if point.tobytes() in were])
    yield from album.take("corrected-scene")
    if len(lost):  # A plain object has no points to click.
        middle = Vector(lost[np.linalg.norm(lost - np.median(lost, axis=0), axis=1).argmin()]) + stage().place
        yield from mark(True, *location_3d_to_region_2d(region("WINDOW"), viewport().spaces.active.region_3d, middle))
        yield from album.take("brought-back")
        assert cover().mean() > without.mean() + 0.3 * (found - without).mean(), "It did not come back"
        click("undo_click")
        yield from followed()
        assert np.array_equal(cover(), without)


def limit() -> Steps:
    """A turned box cuts the masks, until it is removed. One photo is left out."""
    handles, whole = bpy.context.window_manager.flashscan_review, cover()
    click("add_subject_box")
    bpy.context.object.rotation_euler.z, bpy.context.object.scale.x = 0.6, 0.55 * bpy.context.object.scale.x
    yield from wait("the box", lambda: session().review.waiting, 30)
    yield from followed()
    yield from album.take("review-box")
    assert cover().mean() < 0.95 * whole.mean()
    handles.view, handles.photo = "PHOTO", 2
    yield from album.take("review-box-photo")
    click("remove_subject_box")
    click("leave_out_photo")
    yield from wait("the box to go", lambda: not session().review.corrections.box, 30)
    yield from followed()
    yield from album.take("left-out")
    assert np.array_equal(cover(), whole)


def reconstruct() -> Steps:
    folder, placed = stage().folder, sum(photo.projection is not None for photo in stage().review.photos)
    solved = {path: path.stat().st_mtime for path in folder.glob("poses/*/*")}
    click("reconstruct")
    assert session().job.run.folder == folder, session().job.run
    assert stage().review is None and not [image for image in bpy.data.images if image.filepath]
    yield from wait("the swatches", lambda: module("scene.materials.swatches").swatches.entries)
    yield from album.take("preview")
    yield from wait("the scan", lambda: not session().busy)
    assert solved == {path: path.stat().st_mtime for path in solved}, "The poses were solved again"
    assert len(module("scene.scans").cameras(scan())) == placed - 1
    shutil.copytree(folder, Path(PLAN["output"], "result"), dirs_exist_ok=True)


def choose_mesh() -> Steps:
    """The tallest object, apart from any that it touches."""
    look_at(meshes())
    tallest = max(meshes(), key=lambda obj: obj.dimensions.z)
    yield from click_on(tallest)
    yield from settle()
    yield from album.take("scan")
    top = max((tallest.matrix_world @ vertex.co for vertex in tallest.data.vertices), key=lambda point: point.z)
    bpy.ops.flashscan.separate_object(origin=top + Vector((0, 0, 1)), direction=(0, 0, -1))
    yield from album.take("separated")


def stage() -> Any:
    return module("scene.preview.review.stage").stage


def mark(subject: bool, x: float, y: float) -> Steps:
    view, clicks = region("WINDOW"), len(session().review.corrections.clicks)
    yield from dialog("mark_subject", subject=subject)
    yield from press("MOUSEMOVE", view.x + round(x), view.y + round(y))
    yield from press("LEFTMOUSE")
    assert len(session().review.corrections.clicks) == clicks + 1, "The click was not taken"
    yield from followed()


def followed() -> Steps:
    review, start = session().review, time.monotonic()
    yield from wait("the masks", lambda: not review.waiting and stage().review is review.shown)
    print(f"The masks followed in {time.monotonic() - start:.1f} s", flush=True)
    assert not review.failure and not review.shown.problems, (review.failure, review.shown.problems)


def cover() -> np.ndarray:
    """The share of each photo that its mask covers."""
    shares = []
    for path in sorted((stage().folder / "review").glob("mask-*.png")):
        image = bpy.data.images.load(str(path))
        shares.append(module("scene.blender.images").read_pixels(image)[..., 0].mean())
        bpy.data.images.remove(image)
    return np.array(shares)

"""Masks for a capture that came without any, and the user's box."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ..capture.develop import spread
from ..capture.images.pixels import resize
from ..capture.reading import Progress
from ..capture.views import Capture, View
from ..formats.errors import InputError
from ..jit.threads import in_threads
from .angles import confirm_angles
from .background import Picture
from .mask_files import MaskFile
from .options import OPTIONS
from .outline import fitted_mask
from .segment import learn_subject
from .table_match import table_match
from .tables import round_tables
from .unit_scene import Selection, UnitScene
from .voxels import Voxels
from .weights import HOW_TO_INSTALL, find_weights

_METHOD_VERSION = 5  # Saved masks of another are derived again, except by a job that resumes.
_PROGRESS_LABEL = "Finding the subject"
_NO_TABLE = "No table was found, so none is kept. Stand the subject on a patterned surface."
_NO_COMMON_TABLE = "The subject was flipped, so it has no one table to keep."
_NO_SEGMENTER = (
    "The subject turned or was flipped, and the pretrained segmenter is not installed, so its masks were found by "
    "colour and geometry alone. They may miss parts that look like the background: check them in {}. " + HOW_TO_INSTALL
)

Report = Callable[[float], None]
Answer = tuple[Voxels, Callable[[int], np.ndarray]]  # the hull, and what gives the mask [H, W] of each view by number


def find_subject(
    capture: Capture,
    cache_folder: Path,
    *,
    keep_ground: bool,
    box: Sequence[float] | None,
    progress: Progress,
    ground_later: bool = False,
    resuming: bool = False,
) -> Capture:
    """The capture with masks, only the subject's points, and its table if it has one.

    `box` is the lowest and the highest corner of what to keep. Masks that came with the capture are only cut to it.
    With `ground_later`, the caller adds a table that is to be kept. When `resuming`, no stored mask is replaced: their
    fingerprints hold the photos' exact values, which another version or machine computes a little differently.
    """
    progress(_PROGRESS_LABEL, 0.0)
    scene = UnitScene(capture, box)
    if any(view.mask is not None for view in capture.views):
        selection = Selection(scene, scene.hull_of(capture.views), keep_ground=False)
        found = replace(capture, views=[_cut(view, selection) for view in capture.views])
    else:
        folder, weights = cache_folder / "masks", find_weights() if capture.subject_moves else None
        report = partial(progress, _PROGRESS_LABEL)
        views = _derive(capture, scene, folder, keep_ground and not ground_later, resuming, weights, report)
        found = confirm_angles(
            replace(capture, views=views, warnings=capture.warnings + _doubts(views, folder, keep_ground))
        )
        whole = {view.name: view for view in capture.views}
        grounds = round_tables(scene, [replace(whole[v.name], camera=v.camera) for v in found.views], found.views)
        if keep_ground and scene.region.table is None:
            grounds = grounds if len(grounds) > 1 else [None]
            found.warnings.append(_NO_COMMON_TABLE if len(grounds) > 1 else _NO_TABLE)
        found.ground, found.round_grounds = (grounds[0], ()) if len(grounds) == 1 else (None, tuple(grounds))
        if capture.subject_moves and weights is None:
            found.warnings.append(_NO_SEGMENTER.format(folder))
    progress(_PROGRESS_LABEL, 1.0)
    return replace(found, points=scene.points_in(found.views, keep_ground))


def _derive(
    capture: Capture,
    scene: UnitScene,
    folder: Path,
    keep_ground: bool,
    resuming: bool,
    weights: Path | None,
    report: Report,
) -> list[View]:
    views, box = capture.views, scene.region.box
    files = [MaskFile(folder, view) for view in views]
    for file in files:
        file.restore()
    edited = [file.is_edited() for file in files]
    method = ascii((_METHOD_VERSION, keep_ground, None if box is None else box.tolist()))
    sources = [_fingerprint(view, method, weights is not None) for view in views]
    kept = [own or (resuming and file.path.exists()) for file, own in zip(files, edited, strict=True)]
    stale = [not keep and file.source() != source for file, source, keep in zip(files, sources, kept, strict=True)]
    if box is not None:  # what hides a boxed subject is not in the files
        stale = [not own for own in edited]
    hidden: list[np.ndarray | None] = [None] * len(files)
    if any(stale):
        ask = partial(_prompted, views, [None if new else file for file, new in zip(files, stale, strict=True)], scene)
        answer = ask(weights, report) or _learnt(views, scene, report)
        if answer is None and not capture.subject_moves and scene.points is not None:
            answer = ask(find_weights(), report)  # In a still scene geometry does best, so this is the last resort.
        if answer is None:
            cure = "Keep the subject in the middle of every photo, against a background that differs, or add masks."
            raise InputError(scene.label, "no subject could be told from the background", cure)
        hull, mask_of = answer
        selection = Selection(scene, hull, keep_ground)
        wanted = np.flatnonzero(stale)
        found = in_threads(lambda index: selection.apply(views[index], mask_of(index)), wanted)
        for index, (mask, behind) in zip(wanted, found, strict=True):
            report(0.8 + 0.2 * index / len(files))
            hidden[index] = behind
            if not kept[index]:
                files[index].write(mask, sources[index])
    return list(in_threads(lambda view, file, out: _masked(view, file.read(), out), views, files, hidden))


def _prompted(
    views: list[View], kept: list[MaskFile | None], scene: UnitScene, weights: Path | None, report: Report
) -> Answer | None:
    if weights is None:
        return None
    from .pretrained import PretrainedSegmenter
    from .prompted import prompted_masks

    known = [file.read() if file else None for file in kept]
    return prompted_masks(PretrainedSegmenter(weights), views, known, scene, lambda done: report(0.8 * done))


def _learnt(views: list[View], scene: UnitScene, report: Report) -> Answer | None:
    teaching = spread([view for view in views if view.axis is None], OPTIONS.teaching_views)

    @lru_cache(OPTIONS.teaching_views)
    def picture_of(view: View) -> Picture:
        picture, table = scene.picture(view), scene.region.tables[view.round]
        if table is not None and view.axis is None:
            framed = [
                replace(x, camera=x.camera.in_frame(scene.origin, scene.unit))
                for x in (view, *teaching)
                if x.round == view.round
            ]
            picture.table_match = resize(
                table_match(framed[0], framed, table), (picture.camera.width, picture.camera.height)
            )
        return picture

    segmenter = learn_subject(list(in_threads(picture_of, teaching)), scene.region, lambda done: report(0.8 * done))
    if segmenter is None:
        return None

    def mask_of(view: View, slack: float = 0.0) -> np.ndarray:
        return fitted_mask(segmenter.log_odds(picture_of(view), slack), view.color)

    if any(view.axis for view in views):  # The hull must not draw their outlines before those have placed them.
        masks = [mask_of(view, OPTIONS.guess_slack if view.axis else 0) for view in views]
        return segmenter.hull, masks.__getitem__
    return segmenter.hull, lambda index: mask_of(views[index])


def _doubts(views: list[View], folder: Path, keep_ground: bool) -> list[str]:
    cover = np.median([view.mask.mean(dtype=np.float32) for view in views if view.mask is not None])
    if cover < OPTIONS.plausible_cover[0]:
        cause, cure = "almost nothing, so the subject may have been missed", "shoot closer, with it in the middle"
    elif cover > OPTIONS.plausible_cover[1] and not keep_ground:
        cause, cure = "nearly the whole frame, so they may hold background", "shoot with some room around the subject"
    else:
        return []
    return [f"The masks that were found cover {cause}. Check and correct them in {folder}, or {cure}."]


def _cut(view: View, selection: Selection) -> View:
    if view.mask is None:
        return view
    kept, hidden = selection.apply(view, np.ones(view.mask.shape, np.float32))
    return replace(_masked(view, kept, hidden), mask=(view.mask * kept).astype(np.float16))


def _masked(view: View, mask: np.ndarray, hidden: np.ndarray | None) -> View:
    valid = view.valid
    if valid is not None:
        mask = mask * valid
    if hidden is not None and hidden.any():
        valid = ~hidden if valid is None else valid & ~hidden
    color = (view.color * mask[..., None]).astype(np.float16)
    return replace(view, color=color, mask=mask.astype(np.float16), valid=valid)


def _fingerprint(view: View, method: str, pretrained: bool) -> str:
    """Of one photo alone, so that its mask outlasts the adding of others."""
    digest = hashlib.sha256(ascii((method, pretrained, view.name, view.color.shape)).encode())
    digest.update(view.color[::8, ::8].tobytes() + (view.camera.world_to_camera.round(5) + 0.0).tobytes())
    return digest.hexdigest()

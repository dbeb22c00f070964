"""Applies the artist's corrections to a capture that has its masks, and checks that each did what was asked."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ...capture.checks.faults import FEWEST_POSED
from ...capture.names import listed
from ...capture.reading import Progress
from ...capture.views import Capture, View
from ...formats.corrections import CORRECTIONS_FILE, Box, Click, Corrections
from ...formats.errors import InputError
from ...formats.review import CORRECTED_FOLDER
from ..mask_files import MaskFile
from ..segment import Region
from ..unit_scene import Selection, UnitScene
from . import steps
from .adding import add, bring_back
from .masking import Masking, NotFollowed, Photos, as_bytes
from .regions import Outliner
from .removing import remove, without
from .spots import find_spot, is_subject, photo_number

_LABEL = "Correcting the masks"
_STILL = {
    True: "That spot could not be told from the background. Click nearer to its middle, or in another photo.",
    False: "That spot is still in the masks. Click nearer to its middle, or in another photo, or use the box.",
}


class Corrector:
    """Can be asked again and again, and works only on what has changed."""

    def __init__(
        self, found: Capture, whole: Callable[[], Capture], folder: Path, *, derived: bool, keep_ground: bool
    ) -> None:
        """`whole` gives the capture before any masking. If masks were `derived`, they still lack a table to keep."""
        self.found, self.outliner = found, Outliner()
        self._whole, self._folder, self._derived, self._keep_ground = whole, folder, derived, keep_ground and derived
        self._masked = [view for view in found.views if view.mask is not None]
        self._files = {view.name: MaskFile(folder / "masks", view) for view in self._masked if derived}
        self.painted = {name for name, file in self._files.items() if file.is_edited()}
        self._latest: dict[str, tuple[Masking, str]] = {}  # the last step, whose hull may be known

    @cached_property
    def start(self) -> Masking:
        whole = self._whole()
        by_name = {view.name: view for view in whole.views}
        views = [replace(by_name[view.name], camera=view.camera, axis=None) for view in self._masked]
        masks = [as_bytes(view.mask) for view in self._masked if view.mask is not None]
        hidden = [_has_data(own) & ~_has_data(cut) for own, cut in zip(views, self._masked, strict=True)]
        return Masking(Photos(UnitScene(replace(whole, views=views), None), views), masks, hidden)

    def apply(self, corrections: Corrections, progress: Progress) -> tuple[Capture, list[str]]:
        """With the photos that are to be left out still in it. And a sentence on each click that was not followed."""
        masking, problems = self.masking(corrections, progress)
        if self._keep_ground:
            masking = self._with_table(masking, corrections.box)
        changed = {}
        for index, view in enumerate(self._masked):
            if view.name not in self.painted:
                changed[view.name] = self._corrected(view, masking, index)
            if file := self._files.get(view.name):
                same = np.array_equal(masking.masks[index], self.start.masks[index])
                file.restore() if same else file.write_corrected(masking.masks[index] / np.float32(255))
        views = [changed.get(view.name, view) for view in self.found.views]
        scene = masking.photos.scene
        points = scene.points_in(views, self._keep_ground)
        if points is not None and corrections.box:
            points = points[corrections.box.holds(points)]
        progress(_LABEL, 1.0)
        return replace(self.found, views=views, points=points if points is not None and len(points) else None), problems

    def masking(self, corrections: Corrections, progress: Progress) -> tuple[Masking, list[str]]:
        """After the clicks and then the box."""
        folder, masking, keys = self._folder / CORRECTED_FOLDER, self.start, [steps.first_key(self.start)]
        work: list[tuple[object, Callable]] = [(click, partial(self._follow, click)) for click in corrections.clicks]
        work += [(corrections.box, partial(_cut_to, corrections.box))] if corrections.box else []
        reasons: list[str] = []
        for correction, follow in work:
            progress(_LABEL, len(reasons) / len(work))
            keys.append(key := steps.next_key(keys[-1], correction))
            if (step := self._latest.get(key) or steps.read_step(folder, key, masking)) is None:
                try:
                    step = self._keeping_painted(follow(masking)), ""
                except NotFollowed as reason:
                    step = masking, str(reason)
                steps.write_step(folder, key, *step)
            masking = step[0]
            reasons.append(step[1])
        self._latest = {keys[-1]: (masking, reasons[-1])} if reasons else {}
        steps.forget_other_steps(folder, keys)
        problems = []
        for number, (click, reason_given) in enumerate(zip(corrections.clicks, reasons, strict=False), 1):
            if cause := reason_given or self._undone(click, masking, corrections):
                where = f", in {click.photo}," if click.photo else ""
                problems.append(f"Click {number}{where} was not followed. {cause}")
        return masking, problems

    def _follow(self, click: Click, masking: Masking) -> Masking:
        if is_subject(masking, click) == click.subject:
            return masking
        if not masking.hull.filled.any():
            raise NotFollowed("The masks agree on no shape. Check that the poses belong to these photos.")
        spot = find_spot(masking, click)
        after = bring_back(masking, self.start, spot) if click.subject and is_subject(self.start, click) else None
        after = after or (add if click.subject else remove)(masking, spot, self.outliner)
        if is_subject(after, click) != click.subject:
            raise NotFollowed(_STILL[click.subject])
        return after

    def _undone(self, click: Click, last: Masking, corrections: Corrections) -> str:
        """Why a click that worked no longer shows, unless the artist has said the opposite since."""
        if is_subject(last, click) == click.subject:
            return ""
        if click.photo and photo_number(click.photo, list(self.painted)) is not None:
            return "You painted this photo's mask, so it stays as it is. The other masks have followed."
        if any(later.subject != click.subject for later in corrections.clicks[corrections.clicks.index(click) :]):
            return ""
        return "It lies outside the box." if corrections.box and click.subject else _STILL[click.subject]

    def _keeping_painted(self, masking: Masking) -> Masking:
        masks, hidden = list(masking.masks), list(masking.hidden)
        for index in (index for index, view in enumerate(self._masked) if view.name in self.painted):
            masks[index], hidden[index] = self.start.masks[index], self.start.hidden[index]
        return Masking(masking.photos, masks, hidden) if self.painted else masking

    def _with_table(self, masking: Masking, box: Box | None) -> Masking:
        scene, masks, hidden = copy(masking.photos.scene), [], []
        if box:
            scene.region = _region(scene, box)
        selection = Selection(scene, masking.hull, keep_ground=True)
        for index, view in enumerate(masking.photos.views):
            table, mask = as_bytes(selection.table(view)), masking.masks[index]
            stood_here = (table > 0) & (self.start.masks[index] > 127) & (mask <= 127)
            hidden.append(masking.hidden[index] | stood_here)
            masks.append(np.maximum(mask, table * ~hidden[-1]))
        return Masking(masking.photos, masks, hidden)

    def _corrected(self, view: View, masking: Masking, index: int) -> View:
        new, old, hidden = masking.masks[index], self.start.masks[index], masking.hidden[index]
        whole = masking.photos.views[index]
        assert view.mask is not None
        changed, mask = new != old, new / np.float32(255) * _has_data(whole)
        color = np.where(changed[..., None], whole.color * mask[..., None], view.color).astype(np.float16)
        valid = _has_data(whole) & ~hidden if hidden.any() else whole.valid
        added = None if self._derived or not (new > old).any() else np.where(new > old, mask, 0).astype(np.float16)
        return replace(
            view, color=color, mask=np.where(changed, mask, view.mask).astype(np.float16), valid=valid, added=added
        )


def leave_out(capture: Capture, names: Sequence[str], all_names: Sequence[str]) -> tuple[Capture, list[str]]:
    """Without those photos, and a sentence on names that are none of the capture's."""
    numbers = {name: photo_number(name, all_names) for name in names}
    unwanted = {all_names[number] for number in numbers.values() if number is not None}
    views = [view for view in capture.views if view.name not in unwanted]
    if unwanted and len(views) < FEWEST_POSED:
        cause = f"leaves only {len(views)} photos, and a reconstruction needs at least {FEWEST_POSED}"
        raise InputError(CORRECTIONS_FILE, cause, "Leave fewer out.")
    unknown = [name for name, number in numbers.items() if number is None]
    problems = [f"Not left out, as the capture has no such photo: {listed(unknown)}."] * bool(unknown)
    return replace(capture, views=views, set_aside=len(capture.views) - len(views)), problems


def _cut_to(box: Box, masking: Masking) -> Masking:
    outside = ~_region(masking.photos.scene, box).in_box(masking.hull.centres())
    if outside.all():
        raise InputError("The box", "holds nothing of the subject", "Move it there, or remove it.")
    return without(masking, outside, solid=True) if outside.any() else masking


def _region(scene: UnitScene, box: Box) -> Region:
    middle = (np.array(box.center) - scene.origin) / scene.unit @ box.axes
    return Region(scene.region.tables, middle + np.outer([-0.5, 0.5], box.size) / scene.unit, box.axes)


def _has_data(view: View) -> np.ndarray:
    return np.ones(view.color.shape[:2], bool) if view.valid is None else view.valid

"""A folder of photos, a zip file or a video to a `Capture`."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ..capture.cache import claim
from ..capture.checks.focal_length import focal_length_doubts
from ..capture.color.card import Card, take_card
from ..capture.develop import develop, for_each
from ..capture.hints import light_from_offset, measure_color
from ..capture.inventory import Inventory, Shot
from ..capture.reading import Progress, no_progress, open_capture, read_capture
from ..capture.views import Capture, View
from ..formats.corrections import NO_CORRECTIONS, Corrections
from ..formats.errors import InputError
from ..formats.settings import DEFAULTS, Settings
from .tracker import Tracker

if TYPE_CHECKING:
    from ..segmentation.clicks.corrector import Corrector

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Found:
    """A capture with its poses and masks, before the artist's corrections."""

    capture: Capture
    read: Capture  # before any mask was found or cut
    shots: list[Shot]  # all, with a view or without
    cache_folder: Path
    keep_ground: bool

    @property
    def derived(self) -> bool:
        """Whether the capture came without masks."""
        return all(view.mask is None for view in self.read.views)

    @cached_property
    def corrector(self) -> Corrector:
        from ..segmentation.clicks.corrector import Corrector

        return Corrector(
            self.capture, self._whole, claim(self.cache_folder), derived=self.derived, keep_ground=self.keep_ground
        )

    def _whole(self) -> Capture:
        """With what the capture's own masks leave out."""
        if self.derived:
            return self.read
        by_name = {view.name: view for view in self.read.views}

        def unmasked(shot: Shot) -> View:
            view = by_name[shot.photo.name]
            return replace(view, color=develop(shot, (view.camera.width, view.camera.height), masked=False).color)

        views = []
        for view in for_each(unmasked, [shot for shot in self.shots if shot.photo.name in by_name]):
            if isinstance(view, InputError):
                raise view
            views.append(view)
        return replace(self.read, views=views)


def loading_progress(tracker: Tracker, shares: dict[str, float]) -> Progress:
    """Which stages loading needs is not known beforehand, so none can tell the time left. Those not named are brief."""
    stages: dict[str, Callable[[float], None]] = {}

    def advance(name: str, done: float) -> None:
        if name not in stages:
            stages[name] = tracker.stage(name, shares.get(name, 0.03), estimate=False)
        stages[name](done)

    return advance


def load_capture(
    path: Path,
    *,
    resolution: int,
    cache_folder: Path,
    settings: Settings = DEFAULTS,
    corrections: Corrections = NO_CORRECTIONS,
    progress: Progress = no_progress,
    on_poses: Callable[[Inventory], None] = lambda inventory: None,
    resuming: bool = False,
) -> Capture:
    """Reads a capture, solving its poses and finding its subject where it does not bring them.

    The subject typically spans at most `resolution` pixels. Only `cache_folder` is written to. A job that is
    `resuming` takes the masks there as they are.
    """
    inventory, card = open_with_card(Path(path), Path(cache_folder), settings, progress)
    found = find(
        inventory,
        card,
        resolution,
        Path(cache_folder),
        settings,
        corrections.change_masks,
        progress,
        on_poses,
        resuming,
    )
    capture, problems = (
        found.corrector.apply(corrections, progress) if corrections.change_masks else (found.capture, [])
    )
    if corrections.left_out:
        from ..segmentation.clicks.corrector import leave_out

        capture, unknown = leave_out(capture, corrections.left_out, [shot.photo.name for shot in found.shots])
        problems += unknown
    capture.warnings += problems

    names = {view.name for view in capture.views}
    if settings.flash_offset is not None:
        capture.light_position = light_from_offset(settings.flash_offset, capture.views, inventory.shots[0])
    if card is not None:
        shots = [shot for shot in inventory.shots if shot.photo.name in names] if capture.set_aside else inventory.shots
        measure_color(capture, card, shots, inventory.steady_light)
    return capture


def open_with_card(
    path: Path, cache_folder: Path, settings: Settings, progress: Progress
) -> tuple[Inventory, Card | None]:
    inventory = open_capture(path, cache_folder, progress)
    for note in inventory.notes:
        log.info("%s", note)
    # Before the long work, so that a bad one stops the run early.
    return inventory, take_card(Path(settings.color_card), inventory) if settings.color_card else None


def find(
    inventory: Inventory,
    card: Card | None,
    resolution: int,
    cache_folder: Path,
    settings: Settings,
    to_correct: bool,
    progress: Progress,
    on_poses: Callable[[Inventory], None] = lambda inventory: None,
    resuming: bool = False,
) -> Found:
    """The poses and the subject. Masks that are `to_correct` get a table that is to be kept only after that."""
    if solved := inventory.pose_file is None:
        from ..sfm.poses import pose_shots

        pose_shots(inventory, settings.focal_length, claim(cache_folder), progress)
    elif settings.focal_length and inventory.pose_file:
        inventory.warnings.append(f"The given focal length is not used: {inventory.pose_file.path.name} has its own.")
    on_poses(inventory)

    shots = list(inventory.shots)
    capture = read = read_capture(inventory, card, settings.pictures, resolution, cache_folder, progress)
    if solved:
        capture.doubts = focal_length_doubts(settings.focal_length, [shot.photo.exif for shot in inventory.shots])
        capture.warnings += capture.doubts
    log.info("Taken as %s: %s", "renders" if capture.rendered else "photographs", capture.rendered_reason)

    if settings.box is not None or all(view.mask is None for view in capture.views):
        from ..segmentation.subject import find_subject

        wishes = {"keep_ground": settings.keep_ground, "ground_later": to_correct, "resuming": resuming}
        capture = find_subject(capture, claim(cache_folder), box=settings.box, progress=progress, **wishes)
    if any(view.axis for view in capture.views):  # only beside masks that came with the capture
        from ..segmentation.angles import confirm_angles

        capture = confirm_angles(capture)
    return Found(capture, read, shots, cache_folder, settings.keep_ground)

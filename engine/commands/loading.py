"""A folder of photos, a zip file or a video to a `Capture`."""

import logging
from collections.abc import Callable
from pathlib import Path

from ..capture.cache import claim
from ..capture.checks.focal_length import focal_length_doubts
from ..capture.color.card import take_card
from ..capture.hints import light_from_offset, measure_color
from ..capture.inventory import Inventory
from ..capture.reading import Progress, no_progress, open_capture, read_capture
from ..capture.views import Capture
from ..formats.settings import DEFAULTS, Settings

log = logging.getLogger(__name__)


def load_capture(
    path: Path,
    *,
    resolution: int,
    cache_folder: Path,
    settings: Settings = DEFAULTS,
    progress: Progress = no_progress,
    on_poses: Callable[[Inventory], None] = lambda inventory: None,
) -> Capture:
    """Reads a capture, solving its poses and finding its subject where it does not bring them.

    The subject typically spans at most `resolution` pixels. Only `cache_folder` is written to.
    """
    cache_folder, box = Path(cache_folder), settings.box
    inventory = open_capture(Path(path), cache_folder, progress)
    for note in inventory.notes:
        log.info("%s", note)
    # First, so that a bad one stops the run early.
    card = take_card(Path(settings.color_card), inventory) if settings.color_card else None

    if solved := inventory.pose_file is None:
        from ..sfm.poses import pose_shots

        pose_shots(inventory, settings.focal_length, claim(cache_folder), progress)
    elif settings.focal_length and inventory.pose_file:
        inventory.warnings.append(f"The given focal length is not used: {inventory.pose_file.path.name} has its own.")
    on_poses(inventory)

    capture = read_capture(inventory, card, settings.pictures, resolution, cache_folder, progress)
    if solved:
        capture.doubts = focal_length_doubts(settings.focal_length, [shot.photo.exif for shot in inventory.shots])
        capture.warnings += capture.doubts
    log.info("Taken as %s: %s", "renders" if capture.rendered else "photographs", capture.rendered_reason)

    if box is not None or all(view.mask is None for view in capture.views):
        from ..segmentation.subject import find_subject

        keep_ground = settings.keep_ground
        capture = find_subject(capture, claim(cache_folder), keep_ground=keep_ground, box=box, progress=progress)
    if any(view.axis for view in capture.views):  # only beside masks that came with the capture
        from ..segmentation.angles import confirm_angles

        capture = confirm_angles(capture)

    if settings.flash_offset is not None:
        capture.light_position = light_from_offset(settings.flash_offset, capture.views, inventory.shots[0])
    if card is not None:
        measure_color(capture, card, inventory.shots, inventory.steady_light)
    return capture

"""What would make a capture better, in words for the person who shot it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...geometry.camera import Camera
from ...jit.threads import in_threads
from ..color.spaces import to_srgb8
from ..develop import spread
from ..images.photos import Photo
from ..images.pixels import resize, within
from ..inventory import Shot
from ..names import listed
from ..options import OPTIONS
from ..pose_files.lens import turn_matrix
from ..views import View
from .matching import fit_the_poses, match_spots, partner

FIXED_LIGHT = (
    "The light does not seem to move with the camera, so gloss and metal cannot be measured. For those, dim the room "
    "and use the flash, or a torch fixed beside the lens."
)


@dataclass(frozen=True)
class PhotoQuality:
    sharpness: float | None  # comparable between photos of one subject at one size; None if too little shows
    clipped: float  # share of the subject
    masked: bool
    inverted: bool  # the mask keeps the frame's border and drops something inside it


def measure(color: np.ndarray, mask: np.ndarray | None) -> PhotoQuality:
    """Of a picture as a `View` holds it. Without a mask the middle of the frame stands for the subject."""
    height, width = color.shape[:2]
    inverted = False
    if mask is None:
        color = color[height // 4 : height - height // 4, width // 4 : width - width // 4]
        inside = np.ones(color.shape[:2], np.uint8)
    else:
        inside = (mask.astype(np.float32) > 0.99).astype(np.uint8)
        border = np.concatenate([inside[height // 20 :: max(height * 9 // 10, 1)].ravel(), inside[:, width // 20]])
        middle = inside[height // 3 : height - height // 3, width // 3 : width - width // 3]
        most, few = OPTIONS.inverted_mask
        inverted = bool(border.mean() > most and middle.size and middle.mean() < few)
        # A small or open subject leaves most of the middle too. A close-up with a hole differs by its light.
        if border.mean() > OPTIONS.whole_border and inside.mean() < 0.99:
            inverted |= bool(np.median(color[::4, ::4].max(axis=2)) < OPTIONS.black)
        left, top, width, height = cv2.boundingRect(inside)
        color, inside = (part[top : top + height, left : left + width] for part in (color, inside))
    if inverted or not inside.any():
        return PhotoQuality(None, 0.0, mask is not None, inverted)
    red, green, blue = cv2.split(color.astype(np.float32))
    clipped = cv2.mean((cv2.max(cv2.max(red, green), blue) > OPTIONS.clipped).astype(np.uint8), inside)[0]
    return PhotoQuality(_sharpness(np.sqrt(red + green + blue), inside), clipped, mask is not None, inverted)


def is_black(color: np.ndarray) -> bool:
    """Of linear colour [H, W, 3]. The sparse test comes first, since it settles nearly every photo."""
    return all(part.max() < OPTIONS.black for part in (color[::8, ::8], color))


def photo_advice(qualities: dict[Photo, PhotoQuality]) -> list[str]:
    sharp = {photo: quality.sharpness for photo, quality in qualities.items() if quality.sharpness is not None}
    typical = np.median(list(sharp.values()) or [0.0])
    masked = any(quality.masked for quality in qualities.values())
    flashed = 2 * sum(bool(photo.exif.flash_fired) for photo in qualities) > len(qualities)
    findings = {
        "Blurry: {}. Remove them or take them again, holding still and letting the camera focus.": [
            photo for photo, sharpness in sharp.items() if sharpness < OPTIONS.blurry * typical
        ],
        "Over-exposed: {}. Colour is lost where it is blown out; lower the ISO or step back.": [
            photo for photo, quality in qualities.items() if quality.clipped > OPTIONS.over_exposed
        ],
        "No mask: {}. Add one for each, or remove the photo.": [
            photo for photo, quality in qualities.items() if masked and not quality.masked
        ],
        "The mask seems inverted: {}. These are left out; the subject must be white and the rest black.": [
            photo for photo, quality in qualities.items() if quality.inverted
        ],
        "The camera noted a flash for most photos, but not for: {}. Remove them if the flash failed.": [
            photo for photo in qualities if flashed and photo.exif.flash_fired is False
        ],
    }
    advice = [text.format(listed([photo.name for photo in photos])) for text, photos in findings.items() if photos]
    if len(qualities) < OPTIONS.few_photos:
        first, *others = qualities
        few = f"are only {len(qualities)} photos" if others else f"is only one photo, {first.name}"
        advice.append(f"There {few}. Take 30 or more, from all around the subject.")
    return advice


def pose_advice(shots: Sequence[Shot], views: dict[Shot, View], light_known: bool) -> list[str]:
    advice = []
    if unposed := [shot.photo.name for shot in shots if shot.pose is None]:
        advice.append(f"No pose, so left out: {listed(unposed)}. More overlap with other photos helps to place them.")
    if len(views) < 3:
        return advice
    names = [view.name for view in views.values()]
    as_viewed = [turn_matrix(shot.photo.orientation.turns) @ view.camera.rotation for shot, view in views.items()]
    advice += _unseen_sides(names, as_viewed)
    noted = 2 * sum(bool(shot.photo.exif.flash_fired) for shot in views) > len(views)
    change = None if light_known else shading_change(list(views.values()))
    if change is not None and change < (OPTIONS.fixed_light_with_flash if noted else OPTIONS.fixed_light):
        advice.append(FIXED_LIGHT)
    return advice


def shading_change(views: Sequence[View]) -> float | None:
    """How unevenly spots on the subject change in brightness, per radian that the camera moves. None if too few match.

    Under a fixed light all spots change alike, with the exposure. Under a flash, those that turn towards the camera
    brighten and the others darken.
    """
    cameras = [view.camera for view in views]
    (least, best, most), changes = OPTIONS.shading_angles, []
    pairs = [(index, *partner(index, cameras, best)) for index in spread(range(len(views)), OPTIONS.examined_photos)]
    pairs = [pair for pair in pairs if least <= pair[2] <= most]
    shared = in_threads(lambda pair: shared_brightness(views[pair[0]], views[pair[1]]), pairs)
    for (*_, degrees), (before, after) in zip(pairs, shared, strict=True):
        if len(before) >= OPTIONS.fewest_spots:
            low, high = np.percentile(np.log(after / before), [20, 80])
            changes.append((high - low) / np.radians(degrees))
    return float(np.median(changes)) if len(changes) >= 3 else None


def shared_brightness(view: View, other: View) -> tuple[np.ndarray, np.ndarray]:
    """[N] in each, of the spots that both show, neither dark nor clipped."""
    (first, camera), (second, other_camera) = _reduced(view), _reduced(other)
    spots, other_spots = match_spots(to_srgb8(first), to_srgb8(second))
    before, after, (dark, bright) = _brightness(first, spots), _brightness(second, other_spots), OPTIONS.shading_levels
    usable = fit_the_poses(camera, other_camera, spots, other_spots) & (np.minimum(before, after) > dark)
    usable &= np.maximum(before, after) < bright
    return before[usable], after[usable]


def _sharpness(grey: np.ndarray, inside: np.ndarray) -> float | None:
    """Fine detail over coarse detail, along the direction where that is lowest: shake blurs only one."""
    inside = cv2.erode(inside, np.ones((9, 9), np.uint8), borderValue=(0,))  # a mask's own edge is always sharp
    if cv2.countNonZero(inside) < 400:
        return None
    fine, coarse = cv2.GaussianBlur(grey, (3, 3), 0.6), cv2.GaussianBlur(grey, (7, 7), 1.6)
    ratios = []
    for before, after in ((3, 5), (1, 7), (0, 8), (2, 6)):
        kernel = np.zeros((3, 3), np.float32)
        kernel.flat[[before, 4, after]] = 1, -2, 1
        amounts = [cv2.norm(cv2.filter2D(picture, -1, kernel), cv2.NORM_L2, inside) for picture in (fine, coarse)]
        ratios.append(amounts[0] / max(amounts[1], 1e-9) - 1)
    return max(min(ratios), 0.0)


def _reduced(view: View) -> tuple[np.ndarray, Camera]:
    size = within((view.camera.width, view.camera.height), 640)
    return resize(view.color.astype(np.float32), size), view.camera.resized(*size)


def _brightness(color: np.ndarray, spots: np.ndarray) -> np.ndarray:
    columns, rows = np.clip(spots.astype(int), 0, [color.shape[1] - 1, color.shape[0] - 1]).T
    return cv2.GaussianBlur(color, (0, 0), 2.5)[rows, columns].mean(axis=1)


def _unseen_sides(names: Sequence[str], rotations: Sequence[np.ndarray]) -> list[str]:
    """Each of `rotations` [3, 3] is right, down and forward. The underside is not asked for: subjects stand on it."""
    right, down, forward = np.moveaxis(np.array(rotations), 1, 0)
    up = -down.mean(axis=0)
    if np.linalg.norm(up) < OPTIONS.sure_up:  # seen from straight above, turned over, or shot at any roll
        one_sided = np.linalg.norm(forward.mean(axis=0)) > OPTIONS.one_sided
        return ["All photos show the subject from one direction. Add some from its other sides."] if one_sided else []
    # People hold a camera level, so up is square to its right; the pictures' own up settles a narrow arc.
    up = np.linalg.solve(right.T @ right / len(right) + 0.02 * np.eye(3), up)
    up /= np.linalg.norm(up)
    seen_from_above = (-forward @ up).max() > np.sin(np.radians(OPTIONS.lowest_top_view))
    advice = [] if seen_from_above else ["No photo shows the top of the subject. Add some from above."]
    beside = np.flatnonzero(np.abs(forward @ up) < np.sin(np.radians(OPTIONS.steepest_side_view)))
    if len(beside) < 2:
        return advice
    x, y = np.linalg.svd(up[None])[2][1:] @ forward[beside].T
    bearings = np.degrees(np.arctan2(y, x))
    order = bearings.argsort()
    gaps = np.diff(bearings[order], append=bearings.min() + 360)
    for gap in np.flatnonzero(gaps > OPTIONS.widest_gap):
        first, second = sorted(names[beside[order[end % len(order)]]] for end in (gap, gap + 1))
        advice.append(
            f"No photo shows one side of the subject: {gaps[gap]:.0f}° are missing between {first} and {second}. "
            "Add photos from there."
        )
    return advice

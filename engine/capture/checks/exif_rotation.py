"""Whether poses and masks were made for photos as they are stored, or as viewers show them.

Tools differ and no format says. The picture's shape tells for a quarter turn; for a half turn, a mirror image or a
square, the other photos tell, or else the pictures' content.
"""

from dataclasses import replace

import cv2
import numpy as np

from ...formats.errors import InputError
from ..color.spaces import to_srgb8
from ..develop import develop, spread
from ..images.masks import read_mask
from ..images.photos import Photo, preview
from ..images.pixels import resize, within
from ..inventory import Inventory, Shot
from ..names import listed
from ..options import OPTIONS
from ..pose_files.lens import Lens, same_shape
from .matching import fit_the_poses, in_front, match_spots, partner


def _fitting(photo: Photo, size: tuple[int, int] | None) -> list[bool]:
    """The values of "upright" that something of this size allows."""
    shapes = {False: photo.size, True: photo.orientation.swap(photo.size)} if photo.orientation else {False: photo.size}
    return [upright for upright, shape in shapes.items() if size is None or same_shape(shape, size)]


def settle_poses(inventory: Inventory) -> None:
    """Sets `pose_upright`, and drops the poses that cannot belong to their photo."""
    if inventory.pose_file is None:
        return
    open_cases, told, misfits = [], set(), []
    for shot in inventory.shots:
        if shot.pose is None:
            continue
        lens = shot.pose.lens
        size = (lens.width, lens.height) if isinstance(lens, Lens) else None
        options = _fitting(shot.photo, size)
        if len(options) == 2:
            open_cases.append(shot)
        elif options:
            shot.pose_upright = options[0]
            told.update(options if shot.photo.orientation else [])
        else:
            misfits.append(f"{shot.photo.name} is {_size(shot.photo.size)} but was posed as {_size(size)}")
            shot.pose = None
    cure = "Use the photos that were posed, or solve the poses again: they may be resized, but not cropped or turned."
    if len(misfits) > sum(shot.pose is not None for shot in inventory.shots):
        raise InputError(inventory.pose_file.path, misfits[0], cure)
    if misfits:
        inventory.warnings.append(f"{listed(misfits, 4)}. {cure}")
    if not open_cases:
        return
    upright = told.pop() if len(told) == 1 else _poses_look_upright(open_cases, inventory.shots)
    for shot in open_cases:
        shot.pose_upright = bool(upright)
    if upright is None:
        inventory.warnings.append(
            f"{inventory.pose_file.path.name} does not say whether EXIF rotation was applied to "
            f"{listed([shot.photo.name for shot in open_cases], 4)}. It is taken as not applied, as in COLMAP. "
            "If the result is scrambled, save the photos upright and solve the poses again."
        )


def _poses_look_upright(open_cases: list[Shot], shots: list[Shot]) -> bool | None:
    """Under the right reading, the spots that neighbouring photos share lie where their poses allow."""
    posed = [shot for shot in shots if shot.pose]
    cameras = [shot.pose.lens_for(shot.photo.size).pinhole(shot.pose.world_to_camera) for shot in posed if shot.pose]
    support, convex = {False: 8, True: 8}, {False: 8, True: 8}  # not 0, so that a few chance matches decide nothing
    for shot in spread(open_cases, OPTIONS.examined_photos):
        pair = shot, posed[partner(posed.index(shot), cameras, OPTIONS.rotation_angle)[0]]
        for upright in support:
            readings = [replace(s, pose_upright=upright) if s in open_cases else s for s in pair]
            try:
                first, second = (develop(replace(s, mask=None), within(s.photo.size, 512)) for s in readings)
            except InputError:
                break  # reported when all photos are read
            spots = match_spots(to_srgb8(first.color), to_srgb8(second.color))
            fitting = fit_the_poses(first.camera, second.camera, *spots)
            support[upright] += int(fitting.sum())
            convex[upright] += int((fitting & in_front(first.camera, second.camera, *spots)).sum())
    winner = _clear_winner(support[False], support[True])
    # Through a long lens a half turn fits nearly as well, but turns the subject inside out.
    return _clear_winner(convex[False], convex[True]) if winner is None else winner


def settle_masks(inventory: Inventory) -> None:
    """Sets `mask_upright`, and drops the masks that cannot belong to their photo."""
    open_cases, told, turned, stretched = [], set(), [], []
    for shot in inventory.shots:
        if shot.mask is None:
            continue
        size = shot.mask.orientation.swap(shot.mask.size)
        options = _fitting(shot.photo, size)
        if shot.mask.orientation and same_shape(size, shot.photo.orientation.swap(shot.photo.size)):
            shot.mask_upright = True  # it has a rotation of its own, and viewers show the two alike
        elif len(options) == 1:
            shot.mask_upright = options[0]
            told.update(options if shot.photo.orientation else [])
        elif not options and same_shape(size[::-1], shot.photo.size):
            turned.append(shot.mask.name)
            shot.mask = None
        else:
            stretched += [] if options else [shot.mask.name]
            open_cases += [shot] if shot.photo.orientation else []
    if turned:
        inventory.warnings.append(f"Masks that lie sideways to their photo are not used: {listed(turned)}. Turn them.")
    if stretched:
        inventory.warnings.append(
            f"Masks of another shape than their photo are stretched over it: {listed(stretched)}. "
            "If they were cropped, make them again from the whole photo."
        )
    if not open_cases:
        return
    upright = told.pop() if len(told) == 1 else _masks_look_upright(open_cases)
    for shot in open_cases:
        shot.mask_upright = upright is not False
    if upright is None:
        inventory.warnings.append(
            f"The masks of {listed([shot.photo.name for shot in open_cases], 4)} fit with or without the photos' "
            "EXIF rotation. They are laid on the photos as viewers show them; check that this is how they were made."
        )


def _masks_look_upright(open_cases: list[Shot]) -> bool | None:
    """The right way round, a mask's outline runs along edges of its photo."""
    support = {False: 0.0, True: 0.0}
    for shot in spread(open_cases, OPTIONS.examined_photos):
        assert shot.mask is not None
        try:
            picture, mask = preview(shot.photo, 256).astype(np.float32), read_mask(shot.mask)
        except InputError:
            continue  # reported when all photos are read
        for upright in support:
            laid = np.ascontiguousarray(shot.photo.orientation.stored(mask) if upright else mask)
            laid = resize(laid, (picture.shape[1], picture.shape[0]))
            slopes = ([cv2.Sobel(image, cv2.CV_32F, *axis) for image in (picture, laid)] for axis in ((1, 0), (0, 1)))
            across = sum(in_photo * in_mask[..., None] for in_photo, in_mask in slopes)
            support[upright] += float(np.abs(across).sum())
    return _clear_winner(support[False], support[True])


def _clear_winner(stored: float, upright: float) -> bool | None:
    return upright > stored if max(stored, upright) > OPTIONS.clear_lead * min(stored, upright) else None


def _size(size: tuple[int, int] | None) -> str:
    return "×".join(map(str, size or ()))

"""Captures whose files are all readable, but from which no shape can follow."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from ...formats.errors import InputError
from ..inventory import Inventory, Shot
from ..names import listed
from ..pose_files.lens import Lens

FEWEST_POSED = 3
FEWEST_TO_SOLVE = 6

_FOCAL_RANGE = 0.05, 1000.0  # times the picture's longer side: wider than any fisheye, longer than any telescope
_FARTHEST_CENTRE = 10.0  # likewise


def require_photos(inventory: Inventory, usable: Iterable[Shot]) -> None:
    names = [shot.photo.name for shot in usable if shot.pose or not inventory.pose_file]
    fewest = FEWEST_POSED if inventory.pose_file else FEWEST_TO_SOLVE
    if len(names) < fewest:
        need = "a reconstruction" if inventory.pose_file else "solving poses"
        cause = f"has too few usable photos ({listed(names) or 'none'}), and {need} needs at least {fewest}"
        cure = " ".join([*inventory.warnings[:3], "Take 30 or more, from all around the subject."])
        raise InputError(inventory.root, cause, cure)


def require_sound_poses(inventory: Inventory) -> None:
    """Warns of photos that share one pose."""
    posed = {shot.photo: shot.pose for shot in inventory.shots if shot.pose}
    if inventory.pose_file is None or not posed:
        return
    file, cure = inventory.pose_file.path, "Export the cameras again, or remove this to have the poses solved."
    for photo, pose in posed.items():
        if cause := _lens_fault(pose.lens_for(photo.size)):
            raise InputError(file, f"for {photo.name}, {cause}", cure)
    matrices = np.array([pose.world_to_camera for pose in posed.values()])
    positions = np.einsum("nji,nj->ni", matrices[:, :3, :3], matrices[:, :3, 3])
    if len(posed) >= FEWEST_POSED and np.ptp(positions, axis=0).max() <= 1e-9 * np.abs(positions).max():
        raise InputError(file, f"all its {len(posed)} cameras stand in the same place, which shows no depth", cure)
    counts = Counter(matrix.tobytes() for matrix in matrices)
    if alike := [photo.name for photo, matrix in zip(posed, matrices, strict=True) if counts[matrix.tobytes()] > 1]:
        inventory.warnings.append(f"{file.name} gives identical poses to: {listed(alike)}. Remove any that are wrong.")


def _lens_fault(lens: Lens) -> str | None:
    side = max(lens.width, lens.height)
    for focal in (lens.fx, lens.fy):
        if not _FOCAL_RANGE[0] <= focal / side <= _FOCAL_RANGE[1]:
            return f"a focal length of {focal:g} pixels does not suit a picture of {lens.width}×{lens.height}"
    if max(abs(lens.cx), abs(lens.cy)) > _FARTHEST_CENTRE * side:
        return f"the principal point ({lens.cx:g}, {lens.cy:g}) lies far outside the picture"
    return None

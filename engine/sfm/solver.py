"""Decides what to solve poses from: the whole frame, or the subject alone where it turned, was flipped or moved."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation

from ..capture.checks.faults import FEWEST_TO_SOLVE
from ..geometry.turntable import guess_poses
from ..jit.threads import in_threads, reported
from .features import Features, Sensor, detect, detect_in, feature_count, working_bytes
from .options import OPTIONS
from .placings import placings, subject_moved, subject_regions, table_under
from .process import map_photos
from .room import Room
from .sparse import Sparse

Read = Callable[[int], np.ndarray]
Report = Callable[[float], None]


@dataclass(eq=False)
class Solution:
    folder: Path  # of the COLMAP model
    model: Sparse
    subject_moves: bool  # against what is behind it
    unjoined: list[np.ndarray] = field(default_factory=list)  # the photos of each round that had to be left out


def solve(sensors: list[Sensor], reads: list[Read], start: Sparse, scratch: Path, report: Report) -> Solution:
    """For photos in the order of shooting. The fixed photos of `start` keep their poses.

    Photos that lie too far apart for plain features get tilted ones too, in a second solve.
    """
    room = Room(reads)
    regions = room.subject_regions() if (turntable := room.stands_still()) else None

    @cache
    def features_of(index: int, tilted: bool) -> Features:
        size, read = (sensors[index].width, sensors[index].height), reads[index]
        if regions is not None:
            return detect_in(regions[index], read, size, tilted)
        return detect(read(min(OPTIONS.feature_side, max(size))), feature_count(tilted), tilted)

    def attempt(tilted: np.ndarray, folder: Path, report: Report) -> Solution:
        folder.mkdir()
        found = in_threads(features_of, range(len(reads)), tilted.tolist(), bytes_each=working_bytes(sensors))
        features = list(reported(found, len(reads), lambda done: report(0.25 * done)))
        first = Solution(
            *map_photos(sensors, features, start, folder / "all", lambda done: report(0.25 + 0.5 * done)), turntable
        )
        hopeless = not tilted.any() and _weakly_posed(first.model).mean() > OPTIONS.hopeless_share
        if hopeless or len(first.model.posed) < OPTIONS.smallest_placing:
            return first
        return _with_placings(first, sensors, reads, features, start, folder, report)

    plain = attempt(np.zeros(len(reads), bool), scratch / "plain", lambda done: report(0.9 * done))
    weak = _weakly_posed(plain.model)
    if weak.mean() <= OPTIONS.weak_shares[0]:
        return plain
    tilted = binary_dilation(weak) | (weak.mean() > OPTIONS.weak_shares[1])
    second = attempt(tilted, scratch / "tilted", lambda done: report(0.9 + 0.1 * done))
    return max(second, plain, key=lambda each: len(each.model.posed) - _weakly_posed(each.model).sum())


def _weakly_posed(model: Sparse) -> np.ndarray:
    """[N] bool, also for those without a pose."""
    return (model.confirmed_points() < OPTIONS.sure_pose) & ~model.fixed


def _with_placings(
    first: Solution,
    sensors: list[Sensor],
    reads: list[Read],
    features: list[Features],
    start: Sparse,
    scratch: Path,
    report: Report,
) -> Solution:
    """Solved again and joined, if the subject was moved between some photos and others."""
    own, turntable = replace(first.model, groups=placings(first.model)), first.subject_moves
    parts = [own, *_left_out(sensors, features, first.model, scratch, lambda _: report(0.75))]
    groups = [(part, np.flatnonzero(part.groups == group)) for part in parts for group in range(part.groups.max() + 1)]
    if len(groups) == 1:
        return first
    start = replace(Sparse.unposed(len(reads)), fixed=start.fixed)
    for number, (part, photos) in enumerate(groups):
        start.groups[photos], start.poses[photos] = number, part.poses[photos]
        start.lenses[photos] = part.lenses[photos]
        # Among the finer features a card is too small to be found again, and the join would follow it.
        if table := table_under(part, photos):
            start.tables[photos] = *table.normal, table.height
    if not turntable:
        features = _on_subject(sensors, reads, features, groups, lambda done: report(0.75 + 0.1 * done))
    folder, model = map_photos(sensors, features, start, scratch / "joined", lambda done: report(0.85 + 0.15 * done))

    guessed = guess_poses(model.known_poses(), len(reads))
    unjoined = [photos for _, photos in groups if not np.isin(photos, [*model.posed, *guessed]).any()]
    moved = subject_moved(own, model)
    if moved or len(model.posed) >= len(first.model.posed) + OPTIONS.smallest_placing:
        return Solution(folder, model, turntable or moved, unjoined)
    return replace(first, unjoined=[photos for photos in unjoined if not np.isin(photos, first.model.posed).any()])


def _left_out(
    sensors: list[Sensor], features: list[Features], model: Sparse, scratch: Path, report: Report
) -> list[Sparse]:
    """Models of the photos that `model` lacks: a round may share too little with it, and plenty with itself."""
    guessed = guess_poses(model.known_poses(), len(sensors))
    photos, parts = np.setdiff1d(np.flatnonzero(model.groups < 0), list(guessed)), list[Sparse]()
    while len(photos) >= FEWEST_TO_SOLVE:
        chosen = [sensors[photo] for photo in photos], [features[photo] for photo in photos]
        found = map_photos(*chosen, Sparse.unposed(len(photos)), scratch / f"rest-{len(parts)}", report)[1]
        if len(found.posed) < OPTIONS.smallest_placing:
            break
        part = replace(Sparse.unposed(len(sensors)), points=found.points, observations=found.observations)
        part.groups[photos], part.poses[photos], part.lenses[photos] = placings(found), found.poses, found.lenses
        part.observations[:, 1] = photos[found.observations[:, 1]]
        parts.append(part)
        photos = photos[found.groups < 0]
    return parts


def _on_subject(
    sensors: list[Sensor],
    reads: list[Read],
    features: list[Features],
    groups: list[tuple[Sparse, np.ndarray]],
    report: Report,
) -> list[Features]:
    """Finer features of the subject. Those of the table that proved true stay, to pose its plain sides."""
    found: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for part, photos in groups:
        for photo, region in zip(photos.tolist(), subject_regions(part, photos), strict=True):
            found[photo] = region, np.sort(part.observations[part.observations[:, 1] == photo, 2])

    def finer(photo: int, sensor: Sensor, read: Read, whole: Features) -> Features:
        nearest = min(found, key=lambda other: abs(other - photo))
        region, proven = found[nearest][0], found[photo][1] if nearest == photo else np.zeros(0, int)
        fine = detect_in(region, read, (sensor.width, sensor.height), whole.tilted)
        columns, rows = (whole.positions[proven] / whole.size * np.subtract(region.shape[::-1], 1)).astype(int).T
        table = proven[~region[rows, columns]][: OPTIONS.feature_count // 3]
        positions = np.r_[fine.positions, whole.positions[table] * np.divide(fine.size, whole.size, dtype=np.float32)]
        return replace(fine, positions=positions, descriptors=np.r_[fine.descriptors, whole.descriptors[table]])

    results = in_threads(finer, range(len(reads)), sensors, reads, features, bytes_each=working_bytes(sensors))
    return list(reported(results, len(reads), report))

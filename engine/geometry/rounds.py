"""The rounds of a subject that was flipped. Seen from the subject, the photographer's up changes with each."""

import numpy as np

from .camera import Camera
from .layout import find_table, find_up
from .options import OPTIONS
from .turntable import Circle, find_circles


def find_rounds(
    cameras: list[Camera], photo_ups: np.ndarray, points: np.ndarray | None, known_to_move: bool
) -> tuple[np.ndarray, bool]:
    """Each photo's round [N], from 0, and whether the subject moved against the room: flipped, or on a turntable.

    The cameras are in the order of shooting. `photo_ups` [N, 2] is each photo's up, as for `find_up`.
    """
    if not known_to_move and (table := find_table(cameras, points)) and table.wide:
        return np.zeros(len(cameras), int), False
    numbers = _label(np.array([camera.rotation for camera in cameras]), photo_ups)
    on_tripod = 2 * sum(len(circle.photos) for circle in _circles(cameras)) > len(cameras)
    return numbers, known_to_move or on_tripod or bool(numbers.any())


def round_up(cameras: list[Camera], photo_ups: np.ndarray, points: np.ndarray | None) -> np.ndarray:
    """[3] for one round: its table's, else its turntable's, else the photographer's."""
    up = find_up(cameras, photo_ups, None)
    if table := find_table(cameras, points, up=up, any_width=True):
        return table.normal
    for axis in (circle.axis.direction for circle in _circles(cameras)):
        if abs(axis @ up) > np.cos(np.radians(OPTIONS.round_tilt)):
            return axis * np.sign(axis @ up)
    return up


def _circles(cameras: list[Camera]) -> list[Circle]:
    return find_circles({index: camera.world_to_camera for index, camera in enumerate(cameras)})


def _label(rotations: np.ndarray, photo_ups: np.ndarray) -> np.ndarray:
    """[N]: the fewest changes of up that leave every photo level, by Viterbi's algorithm."""
    count = len(rotations)
    skies, levels = (
        np.einsum("ni,nij->nj", way, rotations[:, :2]) for way in (photo_ups, photo_ups[:, ::-1] * [-1, 1])
    )

    def misfits(ups: np.ndarray) -> np.ndarray:  # [N, ups], from 0 to 1
        return np.where(skies @ ups.T < -0.1, 1, np.minimum((levels @ ups.T / (2 * OPTIONS.camera_roll)) ** 2, 1))

    # Any two photos of a round that face different ways give its up.
    ups: list[np.ndarray] = []
    for index in range(0, count, max(1, count // 100)):
        apart = np.flatnonzero(np.abs(levels[index:] @ levels[index]) < np.cos(np.radians(50)))
        if len(apart):
            up = np.cross(levels[index], levels[index + apart[0]])
            ups.append(up / np.linalg.norm(up) * np.sign(up @ skies[index]))
    if not ups:
        return np.zeros(count, int)
    turns = np.arccos(((np.einsum("nij,nij->n", rotations[1:], rotations[:-1]) - 1) / 2).clip(-1, 1))
    changes = OPTIONS.round_change * np.where(turns > 2.5 * np.median(turns), 0.5, 1)
    costs = misfits(np.array(ups))
    totals = [costs[0]]
    for cost, change in zip(costs[1:], changes, strict=True):
        totals.append(np.minimum(totals[-1], totals[-1].min() + change) + cost)
    path = [int(totals[-1].argmin())]
    for total, change in zip(totals[-2::-1], changes[::-1], strict=True):
        path.append(path[-1] if total[path[-1]] <= total.min() + change else int(total.argmin()))
    chosen = np.array(path[::-1])

    kept: list[np.ndarray] = []
    numbers = np.full(count, -1)
    for choice in dict.fromkeys(chosen.tolist()):
        own = chosen == choice
        # Photos from straight above, or turned on their side without EXIF, fit many ups, but none for long.
        if own.sum() >= OPTIONS.round_photos and np.median(costs[own, choice]) < 0.25:
            same = [n for n, up in enumerate(kept) if up @ ups[choice] > np.cos(np.radians(OPTIONS.round_tilt))]
            numbers[own] = same[0] if same else len(kept)
            kept += [] if same else [ups[choice]]
    if len(kept) < 2:
        return np.zeros(count, int)
    return np.where(numbers < 0, misfits(np.array(kept)).argmin(1), numbers)

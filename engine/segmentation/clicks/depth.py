"""How far away a region of a photo is, from where the neighbouring photos show the same."""

import cv2
import numpy as np

from ..background import blur, table_hits
from .masking import Photos, Spot, pixels_of
from .options import CLICKS

_DEPTHS, _SAMPLES, _PATCH = 120, 600, 7  # steps along the ray; pixels that are compared; the least radius in pixels


def measure_depth(photos: Photos, spot: Spot, region: np.ndarray) -> float | None:
    """Of the `region` [H, W] around the spot. None if that lies flat on the table, or nothing else shows it."""
    picture, camera = photos.picture(spot.photo), photos.cameras[spot.photo]
    rows, columns = np.indices(region.shape)
    near = np.hypot(rows - spot.pixel[0], columns - spot.pixel[1])
    chosen = np.argwhere((region & (near < 6 * _PATCH) | (near < _PATCH)) & picture.valid)
    rows, columns = chosen[:: 1 + len(chosen) // _SAMPLES].T
    if not len(rows):
        return None
    rays, own = camera.rays(columns + 0.5, rows + 0.5), blur(picture.color, 0.7)[rows, columns]
    distance, ray = np.linalg.norm(camera.position), camera.rays(spot.pixel[1] + 0.5, spot.pixel[0] + 0.5)
    depths = np.linspace(max(distance - CLICKS.reach, distance / 5), distance + CLICKS.reach, _DEPTHS)
    depths = depths[photos.standing(camera.position + depths[:, None] * ray, 0.0)]
    if not len(depths):
        return None
    guesses = list(camera.position + depths[:, None, None] * rays)  # each [P, 3], facing the camera
    table = photos.scene.region.tables[picture.round]
    if table is not None:
        guesses.append(table_hits(camera, table)[0][rows, columns])

    angles = photos.angles(spot.photo, np.zeros(3))
    misses = np.abs(angles - CLICKS.partner_angle) + 1e3 * (angles < 1)
    misses += [90 * (view.round != picture.round) for view in photos.views]
    costs = np.sort(
        [_misfit(photos, int(other), np.array(guesses), own) for other in misses.argsort()[: CLICKS.partners]], 0
    )
    cost = costs[: max(len(costs) - 1, 1)].mean(0)  # In one of them, something may stand in the way.
    best = int(cost[: len(depths)].argmin())
    if not np.isfinite(cost[best]) or (table is not None and cost[-1] < CLICKS.table_slack * cost[best]):
        return None
    return float(depths[best])


def _misfit(photos: Photos, index: int, guesses: np.ndarray, own: np.ndarray) -> np.ndarray:
    """[G], between the log colours `own` [P, 3] and those that the photo shows at each guess [G, P, 3]."""
    camera, points = photos.cameras[index], guesses.reshape(-1, 3)
    where = (camera.project(points)[0] - 0.5).clip(-9, 3e4).astype(np.float32).reshape(len(guesses), -1, 2)
    seen = cv2.remap(blur(photos.picture(index).color, 0.7), where, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
    difference = seen - own
    difference -= np.median(difference.mean(2), axis=1).clip(-0.4, 0.4)[:, None, None]  # the flash has moved
    framed = pixels_of(points, camera)[2].reshape(len(guesses), -1)
    cost = (np.minimum(np.abs(difference).mean(2), 0.5) * framed).sum(1) / np.maximum(framed.sum(1), 1)
    return np.where(framed.mean(1) > 0.5, cost, 0.5)

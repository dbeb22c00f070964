"""Finding a click in the photos."""

from collections.abc import Sequence

import numpy as np

from ...capture.views import View
from ...formats.corrections import Click
from ...geometry.hull import signed_distance
from ..background import blur
from .masking import Masking, NotFollowed, Spot, pixels_of
from .options import CLICKS


def upright_to_sensor(view: View) -> np.ndarray:
    """[3, 3], from shares of the upright picture's width and height (x, y, 1) to those of the view."""
    (x, y), matrix = np.round(view.up), np.eye(3)
    matrix[:2, :2] = [[-y, -x], [x, -y]]
    matrix[:2, 2] = 0.5 - matrix[:2, :2] @ [0.5, 0.5]
    return matrix


def photo_number(name: str, names: Sequence[str]) -> int | None:
    """People type Windows' separators, another case, or only the file's own name."""
    if name in names:
        return names.index(name)
    tail = "/" + name.replace("\\", "/").strip().removeprefix("./").lower()
    found = [index for index, own in enumerate(names) if f"/{own}".lower().endswith(tail)]
    return found[0] if len(found) == 1 else None


def find_spot(masking: Masking, click: Click) -> Spot:
    photos = masking.photos
    if click.point:
        return _best_view(masking, (np.array(click.point) - photos.scene.origin) / photos.scene.unit, click.subject)
    index = photo_number(click.photo, [view.name for view in photos.views])
    if index is None:
        raise NotFollowed("The capture has no photo of that name with a pose and a mask. Click in another one.")
    size = np.array([photos.cameras[index].width, photos.cameras[index].height])
    column, row = np.minimum((upright_to_sensor(photos.views[index]) @ [*click.at, 1])[:2] * size, size - 1)
    return Spot(index, (int(row), int(column)))


def is_subject(masking: Masking, click: Click) -> bool:
    """What the masks say of the clicked spot."""
    if not click.point:
        spot = find_spot(masking, click)
        return bool(masking.shown(spot.photo)[spot.pixel])
    photos, insides = masking.photos, []
    point = (np.array([click.point]) - photos.scene.origin) / photos.scene.unit
    for index in photos.voters:
        pixel, _, (framed,) = pixels_of(point, photos.cameras[index])
        if framed and masking.open(index)[pixel] == masking.shown(index)[pixel]:
            insides.append(signed_distance(masking.shown(index))[pixel].item())
    return bool(insides) and bool(np.mean(np.array(insides) > -CLICKS.snap) > 0.85)


def _best_view(masking: Masking, point: np.ndarray, subject: bool) -> Spot:
    """Where nothing hides the point, and it is far from an outline."""
    photos, spots, covers, colors, insides = masking.photos, [], [], [], []
    for index in photos.voters:
        (rows, columns), (depth,), (framed,) = pixels_of(point[None], photos.cameras[index])
        if framed:
            spots.append(Spot(index, pixel := (int(rows[0]), int(columns[0])), float(depth)))
            covers.append(max(depth - masking.hull.depth(photos.cameras[index])[pixel], 0) / masking.hull.step)
            colors.append(blur(photos.picture(index).color, 2.5)[pixel])
            insides.append(signed_distance(masking.open(index) if subject else masking.shown(index))[pixel])
    if len(spots) < CLICKS.framed * len(photos.voters):
        raise NotFollowed("Too few photos show that point.")
    if subject:  # Off an outline, a spot has the colour that most photos show there.
        scores = -np.abs(colors - np.median(colors, axis=0)).sum(1) - 100 * (np.array(insides) > -CLICKS.snap)
        scores -= np.maximum(insides, -10 * CLICKS.snap) / (10 * CLICKS.snap)  # It is whole where it stands free.
    else:
        scores = np.array(insides) - 100 * (np.array(covers) > min(covers) + CLICKS.skin)
    return spots[int(scores.argmax())]

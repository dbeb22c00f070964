"""Tells subject from background by turns: a classifier judges pixels, and their visual hull teaches the next one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from scipy.special import expit

from ..geometry.camera import Camera
from ..geometry.hull import signed_distance
from ..geometry.layout import Plane
from ..geometry.votes import votes
from ..jit.threads import in_threads
from .background import Maps, Picture, TableMap, plain_backdrop
from .classifier import TABLE_MATCH, PixelClassifier, PixelFeatures, first_features, pixel_features
from .edges import spread_to_edges
from .options import OPTIONS
from .voxels import Voxels, main_parts


@dataclass(frozen=True, eq=False)
class Region:
    """Where the subject may be, in a world where the cameras aim at the origin and frame about a unit sphere."""

    tables: tuple[Plane | None, ...]  # of each round, where sparse points show it
    box: np.ndarray | None  # [2, 3], the user's lowest and highest corner
    axes: np.ndarray | None = None  # [3, 3], along whose columns those are measured, if the box is turned

    @property
    def table(self) -> Plane | None:
        """The one that all photos share."""
        return self.tables[0] if len(self.tables) == 1 else None

    def in_box(self, points: np.ndarray) -> np.ndarray:
        if self.box is None:
            return np.zeros(points.shape[:-1], bool)
        points = points if self.axes is None else points @ self.axes
        return ((points >= self.box[0]) & (points <= self.box[1])).all(-1)


@dataclass(frozen=True, eq=False)
class Segmenter:
    """Works for any photo of the capture, whether or not it was learnt from."""

    hull: Voxels
    generous_hull: Voxels
    table_maps: dict[int, TableMap]  # by round
    classifier: PixelClassifier

    def log_odds(self, picture: Picture, slack: float = 0.0) -> np.ndarray:
        """[H, W], above 0 for the subject. The pixels place the outline; the hull settles what they leave open.

        `slack` is how many pixels the camera may be off.
        """
        inside = _inside(self.hull, picture)
        clear = _clear_of(self.generous_hull, picture)
        own = self.classifier.log_odds(pixel_features(picture, clear, self.table_maps.get(picture.round)))
        prior = _deep(inside + 1 - slack) + OPTIONS.hull_penalty * np.minimum(inside + 1 + slack, 0)
        return spread_to_edges((own + prior).clip(-3, 3), picture.color)


def learn_subject(pictures: list[Picture], region: Region, report: Callable[[float], None]) -> Segmenter | None:
    """None if the photos agree on no subject."""
    cameras = [picture.camera for picture in pictures]
    features, subject, background = _examples_from_aim(pictures, region)
    distances = [np.zeros(picture.valid.shape, np.float32) for picture in pictures]
    generous, table_maps = None, dict[int, TableMap]()
    for done, side in enumerate(OPTIONS.grid_sides):
        report(done / len(OPTIONS.grid_sides))
        if not (any(weight.any() for weight in subject) and any(weight.any() for weight in background)):
            return None
        classifier = PixelClassifier(features, subject, background)
        doubts = list(in_threads(partial(_doubt, classifier), features, distances, pictures))
        features.clear()  # the largest thing in memory
        hull, generous = carve(cameras, doubts, region, side, generous)
        if not hull.filled.any():
            return None
        hull = with_jutting_parts(hull, generous, cameras, doubts)
        if done + 1 == len(OPTIONS.grid_sides):
            break

        distances = list(in_threads(partial(_inside, hull), pictures))
        # A part of the subject that is taken for background confirms itself in the next round, so in doubt it is not.
        clear = list(in_threads(partial(_clear_of, generous), pictures))
        # Least of all its foot, which stays in place from photo to photo as the table's own pattern does.
        footed = [generous.under(hull, table) if table else hull for table in region.tables]
        lessons = in_threads(partial(_lesson, footed, done > 1), pictures, doubts, distances, clear)
        subject, background, table_weights = map(list, zip(*lessons, strict=True))
        if done < OPTIONS.table_map_rounds:
            table_maps = _table_maps(region, pictures, clear, table_weights, table_maps)
            for table_map in table_maps.values():
                table_map.level_under(generous.centres())
        features = list(in_threads(pixel_features, pictures, clear, [table_maps.get(p.round) for p in pictures]))
    assert generous is not None
    return Segmenter(hull, generous, table_maps, classifier)


def carve(
    cameras: list[Camera], doubts: Maps, region: Region, side: int, earlier: Voxels | None, forgiven: float = 0
) -> tuple[Voxels, Voxels]:
    """What nearly all photos take for the subject, and what most do. `doubts` [H, W] are 1 on the background."""
    forgiven = forgiven or OPTIONS.forgiven
    low, high = np.full(3, -OPTIONS.search_radius), np.full(3, OPTIONS.search_radius)
    if earlier is not None:
        low, high = earlier.bounds(0.05 + earlier.step)
    elif region.box is not None:
        low, high = np.minimum(low, region.box[0].clip(-3)), np.maximum(high, region.box[1].clip(max=3))
    step = float(np.prod(high - low) ** (1 / 3) / side)  # about side³ voxels fill the box
    voxels = Voxels(low + step / 2, step, np.ones(np.ceil((high - low) / step).astype(int), bool))
    points = voxels.centres()
    framed, doubt = votes(points, cameras, doubts)
    framed /= max(framed.max(), 1e-9)
    boxed = region.in_box(points)
    possible = framed >= np.where(boxed, OPTIONS.framed / 2, OPTIONS.framed)
    for table in filter(None, region.tables):
        possible &= table.above(points) > -voxels.step / 2
    wanted = (boxed | (framed >= OPTIONS.central)) & (doubt < forgiven)
    strict, generous = possible & (doubt < forgiven), possible & (doubt < OPTIONS.generous)
    return main_parts(voxels.where(strict), wanted[strict]), main_parts(voxels.where(generous), wanted[generous])


def with_jutting_parts(hull: Voxels, generous: Voxels, cameras: list[Camera], doubts: Maps) -> Voxels:
    """A few photos can cut off a cap or a handle, and the next round would then learn it as background.

    A shadow or a gap gets as many votes, but only from photos in which the hull covers it. Here those have none.
    """
    outside = list(in_threads(lambda camera: np.float32(signed_distance(hull.silhouette(camera)) < -1), cameras))
    points = generous.centres()
    telling = votes(points, cameras, outside)[1]
    doubt = votes(points, cameras, list(map(np.multiply, outside, doubts)))[1]
    jutting = generous.where((telling > OPTIONS.jutting) & (doubt < OPTIONS.jutting_doubt * telling))
    return replace(hull, filled=hull.filled | jutting.filled)


def _doubt(classifier: PixelClassifier, features: PixelFeatures, inside: np.ndarray, picture: Picture) -> np.ndarray:
    return expit(-2 * spread_to_edges(classifier.log_odds(features) + _deep(inside), picture.color)) * picture.valid


def _lesson(
    footed: list[Voxels], trust_hull: bool, picture: Picture, doubt: np.ndarray, inside: np.ndarray, clear: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's weight as an example of the subject, as one of the background, and in the table's map."""
    # Drawn to the photo's edges, the labels cannot drift with the hull from round to round.
    label = spread_to_edges(np.sign(inside), picture.color)
    weight = (0.1 + np.exp(-np.abs(inside) / OPTIONS.example_reach)) * picture.valid
    foot = (_inside(footed[picture.round], picture) > -1) & (inside < -1)
    behind = ~foot & (label < -OPTIONS.sure_label) & (trust_hull | (doubt > 0.5) | (clear > 0))
    on_table = doubt * np.where(inside < 0, 1, 0.1) + 0.02 * ((inside < 4) & picture.valid)
    return weight * (label > OPTIONS.sure_label), weight * behind, on_table


def _table_maps(
    region: Region, pictures: list[Picture], clear: Maps, weights: Maps, earlier: dict[int, TableMap]
) -> dict[int, TableMap]:
    maps = {}
    for number, table in enumerate(region.tables):
        own = [index for index, picture in enumerate(pictures) if picture.round == number]
        if table is not None and own:
            chosen = [clear[index] for index in own], [weights[index] for index in own]
            maps[number] = TableMap(table, [pictures[index] for index in own], *chosen, earlier.get(number))
    return maps


def _deep(inside: np.ndarray) -> np.ndarray:
    """Log odds for lying well within the hull, so that a dark crack or a highlight does not drill through it."""
    return np.clip(OPTIONS.hull_bonus[0] * (inside - 2), 0, OPTIONS.hull_bonus[1])


def _inside(hull: Voxels, picture: Picture) -> np.ndarray:
    return signed_distance(hull.silhouette(picture.camera))


def _clear_of(hull: Voxels, picture: Picture) -> np.ndarray:
    return ((_inside(hull, picture) < -OPTIONS.hull_error) & picture.valid).astype(np.float32)


def _examples_from_aim(pictures: list[Picture], region: Region) -> tuple[list[PixelFeatures], Maps, Maps]:
    """Features, and weights as subject and as background: the middle holds the subject, or what is seen behind it."""
    cameras = [picture.camera for picture in pictures]
    half_side = np.median([np.linalg.norm(c.position) * min(c.width / c.fx, c.height / c.fy) / 2 for c in cameras])
    misses = []  # how far each pixel's ray passes from the origin, in halves of the typical frame's short side
    for picture in pictures:
        rays, position = picture.camera.pixel_rays(), picture.camera.position.astype(np.float32)
        along = (rays @ position) ** 2 / (3 * cv2.transform(rays * rays, np.full((1, 3), 1 / 3)))
        misses.append(np.sqrt(np.maximum(position @ position - along, 0)) / float(half_side))
    outer = [(miss.clip(0.3, 1) ** 2 * p.valid).astype(np.float32) for miss, p in zip(misses, pictures, strict=True)]
    table_maps = _table_maps(region, pictures, outer, outer, {})
    features = list(in_threads(first_features, pictures, [table_maps.get(picture.round) for picture in pictures]))
    subject, background = [], []
    for own, miss, picture in zip(features, misses, pictures, strict=True):
        behind = (own.values[..., TABLE_MATCH] > OPTIONS.table_match) | plain_backdrop(picture.color, miss > 1)
        subject.append(np.maximum(1 - (miss / OPTIONS.aimed_radius) ** 2, 0) * (picture.valid & ~behind))
        background.append(((miss > 1) | behind) & picture.valid)
    return features, subject, background

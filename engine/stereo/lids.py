"""Shape from the flash: plain hollows, in which there is nothing to match, and which the hull closes with a lid.

A true surface darkens as the flash meets it at a flatter angle. A lid does not, as each photo really shows whichever
inner wall faces it. Behind each such lid, hollows of different depths and walls are lit as the flash would light them,
bounces included, and the one whose shading is most like the photos' is kept.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..geometry.camera import Camera
from ..geometry.triangles import Mesh, dot, groups, unit_vectors
from ..geometry.volume import Volume
from ..geometry.zbuffer import draw_mesh
from ..jit.threads import in_threads
from .hollows import Hollow, Hollows, ironed
from .options import StereoOptions
from .pictures import Pictures
from .shading import Judge, log_radiance

log = logging.getLogger(__name__)

_VOLUMES = 8  # times the solid's memory, about, to try a hollow


def open_hollows(
    solid: Volume,
    hull: Volume,
    mesh: Mesh,
    sure: np.ndarray,
    pictures: Pictures,
    exposures: np.ndarray,
    up: np.ndarray | None,
    options: StereoOptions,
) -> Volume:
    """`mesh` is the surface of `solid`, and `sure` [V] marks the vertices that stereo has measured.

    `up` [3] is the table's normal, if there is one.
    """
    # Stereo carries a rim's depth over the opening, the further the larger its patches are.
    excess = 2 * options.patch_radius * pictures.pixel / solid.spacing - options.rim_shortfall
    pictures = pictures.at_pixel(solid.spacing)
    faces = list(in_threads(lambda camera: draw_mesh(mesh, camera)[1], pictures.cameras))
    suspect = ~sure & (_darkening(mesh, faces, pictures, exposures, options) < options.lid_darkening)
    suspect = mesh.smoothed(suspect.astype(np.float32), options.lid_smoothing) > 0.5
    piece = groups(mesh.edges[suspect[mesh.edges].all(1)], len(suspect))
    sizes = np.bincount(piece)
    largest = np.argsort(-sizes, kind="stable")[: options.most_lids]
    lids = [piece == index for index in largest if sizes[index] >= options.smallest_lid]

    def begin(solid: Volume, lid: np.ndarray) -> _Search | None:
        """None unless it is a plateau, or a first few hollows show promise."""
        on_lid = np.append(lid[mesh.faces].any(1), False)
        shown = [on_lid[face] for face in faces]
        sides = unit_vectors(np.array([camera.position for camera in pictures.cameras]) - mesh.vertices[lid].mean(0))
        weights = np.array([pixels.sum() for pixels in shown])
        if np.linalg.norm(axis := weights @ sides / max(weights.sum(), 1)) <= options.widest_lid:
            return None
        axis = unit_vectors(axis + 10 * np.median(mesh.normals[lid], 0))
        # Most floors are level, even under an opening that is not, as in a shoe.
        level = [up] if up is not None and options.level_hollow[0] < axis @ up < options.level_hollow[1] else []
        family = partial(Hollows, solid, hull, mesh, lid, sure, excess=excess, options=options)
        families, flat = list(in_threads(family, (axis, *level))), ironed(solid, mesh, lid, sure, options)
        search = _Search(families, flat, Judge.of(pictures, shown, options), options)
        return search if search.is_plateau or search.beats_lid(options.promising) else None

    # Most suspects are no lids, which can be told of all at once.
    searches = list(in_threads(partial(begin, solid), lids, bytes_each=_VOLUMES * solid.distance.nbytes))
    for lid, search in zip(lids, searches, strict=True):
        if search and search.hollows.solid is not solid:
            search = begin(solid, lid)
        if search:
            solid = search.finished()
    return solid


def _darkening(
    mesh: Mesh, faces: list[np.ndarray], pictures: Pictures, exposures: np.ndarray, options: StereoOptions
) -> np.ndarray:
    """[V] the power of the cosine by which each vertex darkens: 1 if matte, more if glossy, and 1 if unknown."""

    def sums(view: int, camera: Camera, face: np.ndarray) -> np.ndarray:
        vertex = mesh.faces[face[face >= 0], 0]
        towards = camera.position - mesh.vertices[vertex]
        cosine = dot(unit_vectors(towards), mesh.normals[vertex])
        x = np.log(cosine.clip(0.1))
        y = log_radiance(pictures, view, options)[face >= 0] + np.log(dot(towards, towards) / exposures[view])
        weight = (cosine > 0.1) / cosine.clip(0.1)  # A flat view gives the same area fewer pixels.
        return np.stack([np.bincount(vertex, weight * term, len(mesh.vertices)) for term in (1, x, y, x * x, x * y)])

    count, x, y, xx, xy = reduce(np.add, in_threads(sums, range(len(faces)), pictures.cameras, faces, bytes_each=1e7))
    spread, covariance = xx - x * x / count.clip(1e-9), xy - x * y / count.clip(1e-9)
    spread, covariance = (mesh.smoothed(values, options.lid_smoothing) for values in (spread, covariance))
    return (covariance + options.matte_prior) / (spread + options.matte_prior)


class _Search:
    """For the hollow behind one lid, along one dimension after the other. It begins in the best of the `families`.

    The `flat` solid takes the lid's place if it is clearly better.
    """

    def __init__(self, families: list[Hollows], flat: Volume, judge: Judge, options: StereoOptions) -> None:
        self._judge, self._options, self._errors = judge, options, dict[tuple[Hollows, Hollow], float]()
        starts = [(hollows, Hollow(*start)) for hollows in families for start in options.first_hollows]
        self.hollows, self._shape = self._least(starts)
        lid = judge.error(self.hollows.nearby(self.hollows.solid), options)
        skin = lid if flat is self.hollows.solid else judge.error(self.hollows.nearby(flat), options)
        self.is_plateau = skin < options.convincing * lid
        self._closed_solid, self._closed = (flat, skin) if self.is_plateau else (self.hollows.solid, lid)

    def beats_lid(self, gain: float) -> bool:
        return self._errors[self.hollows, self._shape] < gain * self._closed

    def finished(self) -> Volume:
        """The lid stays unless a hollow is clearly better."""
        options, tilt = self._options, self._options.floor_slope
        if not self.beats_lid(options.promising):
            return self._closed_solid
        for turn, change in enumerate(options.depth_changes):
            self._vary("depth", [self._shape.depth, self._shape.depth - change, min(self._shape.depth + change, 1.0)])
            if turn == 1:
                self._vary("taper", options.hollow_tapers, options.taper_gain)
                self._vary("rounding", options.hollow_roundings)
                self._vary("slope", [(tilt, 0.0), (-tilt, 0.0), (0.0, tilt), (0.0, -tilt)], options.slope_gain)
        error = self._errors[self.hollows, self._shape]
        log.info("A lid's error is %.3f, and %.3f as the hollow %s", self._closed, error, self._shape)
        return self.hollows.carved(self._shape) if self.beats_lid(options.convincing) else self._closed_solid

    def _vary(self, dimension: str, values: Iterable[Any], gain: float = 1.0) -> None:
        """The shape stays unless its error falls by the factor `gain`."""
        found = self._least([(self.hollows, self._shape._replace(**{dimension: value})) for value in values])
        if self._errors[found] < gain * self._errors[self.hollows, self._shape]:
            self._shape = found[1]

    def _least(self, tried: list[tuple[Hollows, Hollow]]) -> tuple[Hollows, Hollow]:
        def error(hollows: Hollows, shape: Hollow) -> float:
            return self._judge.error(hollows.nearby(hollows.carved(shape)), self._options)

        new, needed = [one for one in tried if one not in self._errors], _VOLUMES * tried[0][0].solid.distance.nbytes
        self._errors.update(zip(new, in_threads(lambda one: error(*one), new, bytes_each=needed), strict=True))
        return min(tried, key=self._errors.__getitem__)

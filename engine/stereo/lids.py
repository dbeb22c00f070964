"""Shape from the flash: plain hollows, in which there is nothing to match, and which the hull closes with a lid.

A true surface darkens as the flash meets it at a flatter angle. A lid does not, as each photo really shows whichever
inner wall faces it. Behind each such lid, hollows of different depths and walls are lit as the flash would light them,
bounces included, and the one whose shading is most like the photos' is kept.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from ..geometry.camera import Camera
from ..geometry.triangles import Mesh, dot, groups, unit_vectors
from ..geometry.volume import Volume
from ..geometry.zbuffer import draw_mesh
from ..jit.threads import in_threads
from .hollows import Hollow, Hollows
from .options import StereoOptions
from .pictures import Pictures
from .shading import Judge, log_radiance

log = logging.getLogger(__name__)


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
    for index in np.argsort(-sizes, kind="stable")[: options.most_lids]:
        lid = piece == index
        if sizes[index] < options.smallest_lid:
            break
        on_lid = np.append(lid[mesh.faces].any(1), False)
        shown = [on_lid[face] for face in faces]
        sides = unit_vectors(np.array([camera.position for camera in pictures.cameras]) - mesh.vertices[lid].mean(0))
        weights = np.array([pixels.sum() for pixels in shown])
        if np.linalg.norm(axis := weights @ sides / max(weights.sum(), 1)) > options.widest_lid:
            axis = unit_vectors(axis + 10 * np.median(mesh.normals[lid], 0))
            # Most floors are level, even under an opening that is not, as in a shoe.
            level = [up] if up is not None and options.level_hollow[0] < axis @ up < options.level_hollow[1] else []
            families = list(
                in_threads(
                    partial(Hollows, solid, hull, mesh, lid, sure, excess=excess, options=options), (axis, *level)
                )
            )
            solid = _best_hollow(families, Judge.of(pictures, shown, options), options)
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


def _best_hollow(families: list[Hollows], judge: Judge, options: StereoOptions) -> Volume:
    """A search along one dimension after the other. The lid stays unless a hollow is clearly better."""

    @cache
    def error(hollows: Hollows, shape: Hollow) -> float:
        return judge.error(hollows.nearby(hollows.carved(shape)), options)

    def least(tried: list[tuple[Hollows, Hollow]]) -> tuple[Hollows, Hollow]:
        errors = in_threads(lambda one: error(*one), tried, bytes_each=8 * families[0].solid.distance.nbytes)
        return tried[np.argmin(list(errors))]

    def best(shape: Hollow, dimension: str, values: Iterable[Any], gain: float = 1.0) -> Hollow:
        """`shape` stays unless its error falls by the factor `gain`."""
        found = least([(hollows, shape._replace(**{dimension: value})) for value in values])[1]
        return found if error(hollows, found) < gain * error(hollows, shape) else shape

    starts = [(hollows, Hollow(*start)) for hollows in families for start in options.first_hollows]
    hollows, shape = least(starts)
    closed = judge.error(hollows.nearby(hollows.solid), options)
    if error(hollows, shape) < closed * options.promising:
        for turn, change in enumerate(options.depth_changes):
            shape = best(shape, "depth", [shape.depth, shape.depth - change, min(shape.depth + change, 1.0)])
            if turn == 1:
                shape = best(shape, "taper", options.hollow_tapers, options.taper_gain)
                shape = best(shape, "rounding", options.hollow_roundings)
                tilt = options.floor_slope
                shape = best(shape, "slope", [(tilt, 0.0), (-tilt, 0.0), (0.0, tilt), (0.0, -tilt)], options.slope_gain)
    log.info("A lid's error is %.3f, and %.3f as the hollow %s", closed, error(hollows, shape), shape)
    return hollows.carved(shape) if error(hollows, shape) < closed * options.convincing else hollows.solid

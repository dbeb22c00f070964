"""Points of the mesh as each photo shows them, beside the light that the fit expects there."""

import math
from typing import NamedTuple

import cv2
import numpy as np
import torch

from ...capture.views import Capture
from ...formats.srgb import linear_to_srgb
from ...geometry.triangles import Mesh, dot, unit_vectors
from ...geometry.zbuffer import look_up
from ...jit.threads import in_threads
from ...materials.palette import Palette
from ...model.brdf import split_principled
from ...model.model import Flash
from .mesh_views import MeshView
from .options import PHOTOMETRY
from .response import Surroundings


class Measurements(NamedTuple):
    """M sights of points, each in one photo. Light is the radiance that it gives a white surface."""

    point: np.ndarray  # [M]
    photo: np.ndarray  # [M]
    display: np.ndarray  # [M, 3]
    unevenness: np.ndarray  # [M] display value by which a misplaced point would differ
    terms: np.ndarray  # [M, T] of the `Surroundings`
    normal: np.ndarray  # [M, 3] in the room's frame: the world's, or the camera's if the subject moves
    direct: np.ndarray  # [M, 3] the flash's light, as far as the colour multiplies it
    to_flash: np.ndarray  # [M, 3] the way there, in the camera's frame
    own_normal: np.ndarray  # [M, 3] the normal in that frame
    coat: np.ndarray  # [M, 3] the highlight's radiance, which it does not
    bounce: np.ndarray  # [M, 3]
    metallic: np.ndarray  # [M]
    basis: np.ndarray  # [M]


def measure(
    capture: Capture,
    views: list[MeshView],
    bounce: list[np.ndarray],
    surroundings: list[Surroundings],
    flash: Flash,
    mesh: Mesh,
    palette: Palette,
) -> Measurements:
    """`bounce` is [H, W, 3] in each of the `views`."""
    # A metal is all highlight, so any error in its roughness would bend the camera's curve.
    area = np.cumsum(mesh.areas * (palette.finishes[palette.face_basis, 1] < 0.75))
    faces = np.searchsorted(area, np.linspace(0, area[-1], PHOTOMETRY.points + 1)[1:] if area[-1] else [])
    points, normals = mesh.vertices[mesh.faces[faces]].mean(1), unit_vectors(mesh.normals[mesh.faces[faces]].sum(1))

    def in_photo(index: int) -> Measurements:
        view, camera, around = capture.views[index], views[index].camera, surroundings[index]
        squarely = dot(unit_vectors(camera.position - points), normals) > PHOTOMETRY.measured_facing
        own = np.flatnonzero((views[index].shows(points, normals) > 0.9) & squarely)
        color = view.color.astype(np.float32)
        mean, square = (look_up(cv2.blur(x, (3, 3)), view.camera, points[own]) for x in (color, color * color))
        display, spread = linear_to_srgb(mean.clip(0, 1)), np.sqrt((square - mean * mean).clip(0))

        to_lens, normal = (camera.position - points[own]) @ camera.rotation.T, normals[own] @ camera.rotation.T
        to_flash = to_lens + flash.offset.cpu().numpy()
        light, lens, basis = unit_vectors(to_flash), unit_vectors(to_lens), palette.face_basis[faces[own]]
        cosines = np.stack([dot(normal, light), dot(normal, lens), dot(light, lens)])
        planes = (torch.from_numpy(x).float() for x in (palette.colors[basis].T, palette.finishes[basis].T, cosines))
        irradiance = flash.watts / (4 * math.pi) / dot(to_flash, to_flash)
        direct, coat = ((part.numpy() * irradiance).T for part in split_principled(*planes))
        return Measurements(
            point=own,
            photo=np.full(len(own), index),
            display=display,
            unevenness=(linear_to_srgb(mean + PHOTOMETRY.unevenness * spread) - display).mean(1),
            terms=look_up(around.terms, around.camera, points[own]),
            normal=normal if capture.subject_moves else normals[own],
            direct=direct,
            to_flash=to_flash,
            own_normal=normal,
            coat=coat,
            bounce=look_up(bounce[index], camera, points[own]),
            metallic=palette.finishes[basis, 1],
            basis=basis,
        )

    return Measurements(*map(np.concatenate, zip(*in_threads(in_photo, range(len(views))), strict=True)))

"""The photos as the texture stage sees them: calibrated, and with the light on the mesh in each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from ...capture.views import Capture
from ...formats.srgb import srgb_to_linear
from ...geometry.camera import Camera
from ...geometry.triangles import Mesh, unit_vectors
from ...jit.threads import in_threads
from ...materials.palette import Palette
from ...model.calibrated_view import CalibratedView
from ...model.calibration import Calibration, undo_tone_curve
from ...model.ordinary_light.solve import solve_light
from .measurements import measure
from .mesh_views import MeshView, see_mesh
from .options import PHOTOMETRY
from .recalibrate import Unknowns, recalibrate
from .response import FALLOFF_TERMS, CameraResponse, Surroundings


class BounceLight(NamedTuple):
    camera: Camera  # the crop of a photo that the fit has used
    light: np.ndarray  # [H, W, 3] float16, the radiance that the flash's indirect light gives a white surface

    @classmethod
    def of(cls, view: CalibratedView) -> "BounceLight":
        if view.bounce is None:
            return cls(view.camera, np.zeros((view.camera.height, view.camera.width, 3), np.float16))
        return cls(view.camera, view.bounce.permute(1, 2, 0).contiguous().numpy())


@dataclass(frozen=True, eq=False)
class Photometry:
    """Of V photos."""

    response: CameraResponse
    flash_offset: np.ndarray  # [3] in the camera's frame
    intensity: float  # the flash's, which gives the radiance f · cos θ · intensity / d²; 0 in ordinary light
    views: list[MeshView]
    ambient: list[np.ndarray]  # [H, W, 3] float16 in each view: a white surface's radiance under all other light
    leans: np.ndarray | float = 0.0  # [V, 3] in ordinary light: how that changes with the normal, as a share

    @property
    def lights(self) -> np.ndarray:
        """[V, 3] the flash in the world."""
        return np.array([view.camera.position + self.flash_offset @ view.camera.rotation for view in self.views])


def measure_photometry(
    capture: Capture, calibration: Calibration, bounce: list[BounceLight], mesh: Mesh, palette: Palette
) -> Photometry:
    cameras, offset = [camera for camera, _ in bounce], calibration.flash_offset.cpu().numpy().astype(float)
    views = list(in_threads(lambda view, camera: see_mesh(mesh, view, camera, offset), capture.views, cameras))
    if not calibration.flash_lit:
        return _in_ordinary_light(capture, mesh, views)
    intensity = calibration.flash.watts / (4 * math.pi)
    traced = Photometry(CameraResponse.neutral(len(views)), offset, intensity, views, [light for _, light in bounce])
    if calibration.rendered:
        return traced
    surroundings = list(in_threads(partial(Surroundings.of, photos=capture.photos), capture.views))
    seen = measure(capture, views, traced.ambient, surroundings, calibration.flash, mesh, palette)
    centre = seen.terms.sum(0) / max(len(seen.terms), 1) * (np.arange(seen.terms.shape[1]) >= FALLOFF_TERMS)
    start = _from_fit(calibration, len(centre), len(palette.colors))
    found = start
    if len(seen.point) >= PHOTOMETRY.fewest_sights * len(views):
        exposures = np.log([view.exposure for view in capture.views])
        found = recalibrate(seen._replace(terms=seen.terms - centre), start, exposures, capture.light_position is None)
    offset = offset + np.append(found.flash_move, 0)
    views = list(views_of(mesh, capture, cameras, offset))
    normals = unit_vectors(mesh.normals[mesh.faces].sum(1))
    ambient = []
    for index, (view, light) in enumerate(zip(views, traced.ambient, strict=True)):
        room = found.room_light(index, normals @ view.camera.rotation.T if capture.subject_moves else normals)
        ambient.append((room[view.face] + found.bounce * light).astype(np.float16))
    response = CameraResponse(found.curve, found.local, found.gains - centre @ found.local, surroundings)
    return Photometry(response, offset, intensity, views, ambient)


def views_of(mesh: Mesh, capture: Capture, cameras: list[Camera], flash_offset: np.ndarray) -> Iterator[MeshView]:
    """`cameras` are crops of the photographs'."""
    margin = PHOTOMETRY.shadow_margin if capture.light_position is None else 0
    return in_threads(lambda view, camera: see_mesh(mesh, view, camera, flash_offset, margin), capture.views, cameras)


def _in_ordinary_light(capture: Capture, mesh: Mesh, views: list[MeshView]) -> Photometry:
    light = solve_light(capture, mesh)
    ambient = [light.shading(own, x.camera).astype(np.float16) for own, x in zip(capture.views, views, strict=True)]
    response = replace(CameraResponse.neutral(len(views)), gains=-np.log([light.gain(x) for x in capture.views]))
    return Photometry(response, np.zeros(3), 0.0, views, ambient, np.array([light.lean(x) for x in capture.views]))


def _from_fit(calibration: Calibration, terms: int, bases: int) -> Unknowns:
    knots = torch.tensor(PHOTOMETRY.knots).clamp(min=0.05)
    curve = (srgb_to_linear(undo_tone_curve(knots, calibration.tone_curve)) / srgb_to_linear(knots)).log()
    local = torch.zeros(terms)
    local[0] = -calibration.vignetting[0]
    gains = -calibration.log_exposures[:, None] - calibration.log_white_balances
    room = calibration.room_lights.mean(0)
    slope = calibration.room_slopes.mean((0, 1)) / room.mean().clamp(min=1e-6)
    parts = curve, local, gains, torch.zeros(2), torch.ones(1), room, slope, calibration.log_room_gains
    return Unknowns(*(part.cpu().double().numpy() for part in (*parts, torch.zeros(bases, 3), torch.zeros(1))))

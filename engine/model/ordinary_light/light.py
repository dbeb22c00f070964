"""Ordinary light on a mesh, and what it makes of each photo."""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from ...capture.views import View
from ...geometry.camera import Camera
from ...geometry.triangles import Mesh
from ...geometry.zbuffer import draw_mesh
from ..brdf import COAT_REFLECTANCE
from ..options import VIEWS
from .options import ORDINARY
from .transfer import DIRECTIONS, lobes

_COSINES = (DIRECTIONS @ DIRECTIONS.T).clip(0)


def irradiance(direct: Any, hidden: Any, albedo: Any) -> Any:
    """Arrays or tensors. What hides a share of the room from a point is taken to be as bright as the point itself."""
    return direct / (1 - hidden * albedo)


def sheen_of(color: np.ndarray) -> np.ndarray:
    """[..., 1] the room's reflection in `color` [..., 3], from which the light has been divided out."""
    return (ORDINARY.sheen * np.minimum.reduce(np.moveaxis(color, -1, 0))).clip(0, COAT_REFLECTANCE)[..., None]


def _log_slope(room: np.ndarray) -> np.ndarray:
    """[3] of the logarithm of the shading against the normal, under the radiance `room` [K]."""
    logs = np.log(_COSINES @ room / _COSINES.sum(1))
    return 3 * (logs - logs.mean()) @ DIRECTIONS / len(DIRECTIONS)


@dataclass(frozen=True, eq=False)
class OrdinaryLight:
    """A photo shows albedo · shading · gain. The shading is about 1 on a well-lit surface."""

    mesh: Mesh
    transfer: np.ndarray  # [V, K]
    albedo: np.ndarray  # [V, 3], only as exact as the light between surfaces needs it
    staying: np.ndarray  # [R, L, 3] the lobes that stay with the subject during each round, as when walking round it
    turning: np.ndarray  # [R, L, 3] those that stay with the camera, as around a turntable
    gains: dict[str, np.ndarray]  # [3] by the photo's name
    contrast: float  # the power to which the camera's tone curve raises the shading; 1 for plain sRGB

    def gain(self, view: View) -> np.ndarray:
        """[3], and 1 for a photo that was held out."""
        return self.gains.get(view.name, np.ones(3, np.float32))

    def room(self, view: View) -> np.ndarray:
        """[K, 3] the radiance from each of the `DIRECTIONS`."""
        return lobes(np.eye(3)) @ self.staying[view.round] + lobes(view.camera.rotation) @ self.turning[view.round]

    def lean(self, view: View) -> np.ndarray:
        """[3] towards the brighter side, where nothing is in the way.

        Not counting what turns with the lens's axis: any gloss is brighter at a flat angle, as if lit from behind.
        """
        room, axis = self.room(view).mean(1), view.camera.rotation[2]
        staying = lobes(np.eye(3)) @ self.staying[view.round].mean(1)
        lean, still = _log_slope(room), _log_slope(staying + (room - staying).mean())
        return self.contrast * (lean - axis * (axis @ (lean - still)))

    def shading(self, view: View, camera: Camera) -> np.ndarray:
        """[H, W, 3] float32 in `camera`, which is a crop of `view`'s. It carries on beyond the mesh's outline."""
        face = draw_mesh(self.mesh, camera)[1]
        if (face < 0).all():
            return np.ones((*face.shape, 3), np.float32)
        hidden = 1 - self.transfer.sum(1, keepdims=True)
        light = irradiance(self.transfer @ self.room(view), hidden, self.albedo) ** np.float32(self.contrast)
        light *= np.hypot(1, ORDINARY.darkest_shade / light.mean(1, keepdims=True).clip(1e-4))
        light = light.clip(0.01) / np.hypot(1, np.float32(ORDINARY.darkest_shade))
        nearest = distance_transform_edt(face < 0, return_distances=False, return_indices=True)
        return cv2.GaussianBlur(light[self.mesh.faces].mean(1)[face[tuple(nearest)]], (0, 0), 0.8)

    def divided_out(self, view: View) -> View:
        """`view` as if every surface were white-lit and well exposed."""
        color = view.color.astype(np.float32)
        valid = color.max(2) <= VIEWS.clipped  # Once divided, a clipped pixel could not be told.
        color /= self.shading(view, view.camera) * self.gain(view)
        color = (color - sheen_of(color)).clip(0, 1).astype(np.float16)
        return replace(view, color=color, valid=valid if view.valid is None else valid & view.valid, exposure=1.0)

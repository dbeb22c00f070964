"""How much each vertex gets of the light from each direction, given what the mesh itself hides."""

import numpy as np

from ...geometry.camera import Camera
from ...geometry.triangles import Mesh, unit_vectors
from ...geometry.zbuffer import draw_mesh
from ...jit.threads import in_threads
from .options import ORDINARY

_FAR = 200.0  # times the mesh's radius, from where a camera's rays are as good as parallel


def sphere_directions(count: int) -> np.ndarray:
    """[count, 3] evenly spread."""
    height, bearing = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    across = np.sqrt(1 - height**2)
    return np.column_stack([across * np.cos(bearing), across * np.sin(bearing), height])


DIRECTIONS, _AXES = sphere_directions(ORDINARY.directions), sphere_directions(ORDINARY.lobes)


def lobes(rotation: np.ndarray) -> np.ndarray:
    """[K, L] the radiance from each direction of each lobe, in a frame that `rotation` leads into. Rows sum to 1."""
    radiance = np.exp(ORDINARY.lobes / 3 * (DIRECTIONS @ rotation.T @ _AXES.T))
    return (radiance / radiance.sum(1, keepdims=True)).astype(np.float32)


def light_transfer(mesh: Mesh) -> np.ndarray:
    """[V, K] float32 for the `DIRECTIONS`. A row sums to 1 where nothing is in the way."""
    side, radius = ORDINARY.shadow_pixels, float(np.linalg.norm(mesh.vertices, axis=1).max())
    lifted = mesh.vertices + mesh.normals * (ORDINARY.shadow_bias * 2 * radius / side)

    def unhidden(direction: np.ndarray) -> np.ndarray:
        right = unit_vectors(np.cross(direction, np.eye(3)[np.abs(direction).argmin()]))
        pose = np.eye(4)
        pose[:3, :3], pose[2, 3] = (right, np.cross(right, direction), -direction), _FAR * radius
        camera = Camera(side, side, _FAR * side / 2, _FAR * side / 2, side / 2, side / 2, pose)
        pixels, depth = camera.project(lifted)
        column, row = pixels.clip(0, side - 1).astype(int).T
        return depth <= draw_mesh(mesh, camera)[0][row, column]

    cosines = (mesh.normals @ DIRECTIONS.T).clip(0).astype(np.float32)
    cosines /= cosines.sum(1, keepdims=True)
    return mesh.smoothed(cosines * np.column_stack(list(in_threads(unhidden, DIRECTIONS))), ORDINARY.smoothing)

import numpy as np
import pytest
import torch
import trimesh
from flashscan.engine.fit.occlusion import find_occlusions
from flashscan.engine.fit.options import FIT
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.stereo.adjustment import Corrections
from flashscan.engine.stereo.shape import MeasuredShape

PLACES = {
    "on the surface": (0, 0, -1),
    "a little under it": (0, 0, -0.95),
    "far behind it": (0, 0, 0.5),
    "behind its outline": (1.25, 0, 1),
    "out of the frame": (9, 0, 1),
}


def hidden(trust):
    """Of the `PLACES`, around a unit ball whose `trust` depends on its vertices."""
    ball, pose = trimesh.creation.icosphere(5), np.eye(4)
    pose[2, 3] = 4
    mesh, camera = Mesh(np.array(ball.vertices), np.array(ball.faces)), Camera(300, 280, 400, 400, 140, 150, pose)
    shape = MeasuredShape(mesh, np.float32(trust(mesh.vertices)), Corrections.none(1), np.zeros(1, bool), None)
    (occlusion,) = find_occlusions(shape, [camera], 0.01, torch.device("cpu"), FIT)
    in_sight = occlusion.in_sight(torch.tensor(list(PLACES.values())))
    return [name for name, shown in zip(PLACES, in_sight, strict=True) if not shown]


@pytest.mark.parametrize("gap", [0, 0.1])
def test_a_sure_surface_hides_what_is_far_behind_it_even_in_a_plain_gap(gap):
    assert hidden(lambda vertices: np.abs(vertices[:, 1]) >= gap) == ["far behind it"]


def test_the_bare_hull_hides_nothing():
    assert hidden(lambda vertices: np.abs(vertices[:, 1]) > 0.7) == []

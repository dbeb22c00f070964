import numpy as np
import trimesh
from flashscan.engine.capture.views import View
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.jit.kernels import serial_kernel
from flashscan.engine.jit.simd import LANES, load, store
from flashscan.engine.texture.photometry.lighting import Photometry
from flashscan.engine.texture.photometry.mesh_views import see_mesh
from flashscan.engine.texture.photometry.response import CameraResponse
from flashscan.engine.texture.solver.guides import TRUST, Guides, guide


@serial_kernel
def trust_at(guides, places, out):
    store(out, 0, guide(guides, TRUST, 0, (load(places, 0), load(places, LANES))))


def test_nothing_outside_a_photo_is_trusted_although_the_subject_fills_it():
    """Kernels index by the place of whatever is trusted."""
    ball, pose = trimesh.creation.icosphere(2), np.eye(4)
    pose[2, 3] = 4
    camera, picture = Camera(20, 20, 200, 200, 10, 10, pose), np.zeros((20, 20, 3), np.float16)
    view = see_mesh(
        Mesh(np.array(ball.vertices), np.array(ball.faces)), View("a", camera, picture), camera, np.zeros(3)
    )
    guides = Guides.of(Photometry(CameraResponse.neutral(1), np.zeros(3), 1.0, [view], [picture]))
    places, trust = np.full((2, LANES), 10, np.float32), np.zeros(LANES, np.float32)
    places[0, :4] = places[1, 4:8] = -1e9, -0.6, 19.6, 1e9
    trust_at(guides, places, trust)
    assert not trust[:8].any() and (trust[8:] > 0.99).all()

from dataclasses import replace

import numpy as np
from flashscan.engine.geometry.turntable import Axis, Circle
from flashscan.engine.sfm.features import Features
from flashscan.engine.sfm.sparse import Sparse
from flashscan.engine.sfm.tripod import adjust_on_circles
from scipy.spatial.transform import Rotation


def test_a_pose_that_began_too_far_off_ends_on_its_circle():
    random, count, tripod = np.random.default_rng(0), 12, np.eye(4)
    tripod[:3] = np.c_[Rotation.from_euler("x", 115, degrees=True).as_matrix(), (0, 0, 6)]
    true = np.array([Axis(np.array([0, 0, 1.0]), np.zeros(3)).turned(tripod, 0.5 * n) for n in range(count)])
    points = random.uniform(-0.5, 0.5, (40, 3))
    local = np.einsum("nij,pj->npi", true[:, :3, :3], points) + true[:, None, :3, 3]
    seen = 1000 * local[..., :2] / local[..., 2:] + 500 + random.normal(0, 0.3, (count, len(points), 2))
    observations = np.array([(point, photo, point) for photo in range(count) for point in range(len(points))])
    model = Sparse.unposed(count)
    model.groups[:], model.poses[:], model.lenses[:] = 0, true, (1000, 1000, 1000, 500, 500, 0)
    model.poses[5, :3, :3] = true[5, :3, :3] @ Rotation.from_euler("x", 4, degrees=True).as_matrix()

    features = [Features(own, np.zeros((len(own), 128), np.uint8), (1000, 1000), False) for own in seen]
    held = adjust_on_circles(replace(model, points=points, observations=observations), features, np.ones(count), False)
    circle = Circle.through(held.known_poses(), [n for n in range(count) if n != 5])
    assert circle.misses(held.poses).max() < 1e-3

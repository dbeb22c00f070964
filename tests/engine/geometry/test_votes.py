import numpy as np
import pytest
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.hull import Silhouettes
from flashscan.engine.geometry.votes import votes


def test_only_the_views_that_frame_a_point_vote_on_it():
    wide, narrow = Camera(40, 20, 10.0, 10.0, 20.0, 10.0, np.eye(4)), Camera(10, 30, 10.0, 10.0, 5.0, 15.0, np.eye(4))
    ramp = np.tile((np.arange(40) + 0.5) / 40, (20, 1))
    points = np.array([[0, 0, 1], [1, 0, 1], [0, 0, -1]])
    framed, doubt = votes(points, [wide, narrow], [ramp, np.ones((30, 10), bool)])
    assert framed.tolist() == [1, 0.5, 0]
    assert doubt == pytest.approx([(0.5 + 1) / 2, 0.75, 0], abs=1e-5)


@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_rough_masks_outvote_a_wrong_one_however_far_the_worlds_origin(tabletop, origin):
    scene = tabletop(count=14, width=120, balls=tabletop.BALLS[:1])
    centre, radius, _ = scene.balls[0]
    masks = [(c.in_frame(np.full(3, -origin), 1), o > 0) for c, o in zip(scene.cameras, scene.owners, strict=True)]
    masks[3][1][:] = False
    middle = np.add(centre, origin)
    assert Silhouettes.of(masks, exact=True).field(middle, middle, 0.05).item() > 0
    points, normals = Silhouettes.of(masks, exact=False).surface(middle - 0.6, middle + 0.6, 0.03)
    assert np.median(np.linalg.norm(points - middle, axis=1)) == pytest.approx(radius, rel=0.06)
    assert np.abs(((points - middle) * normals).sum(1)).mean() > 0.9 * radius

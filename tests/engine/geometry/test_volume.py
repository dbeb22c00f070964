import numpy as np
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.volume import Volume


def test_striding_rays_find_the_same_depths():
    places = np.moveaxis(np.indices((61, 50, 47)), 0, -1)
    balls = [np.linalg.norm(places - centre, axis=-1) - radius for centre, radius in ((12, 7), ((45, 35, 30), 1))]
    volume = Volume(np.array([-3.0, -2.5, 8]), 0.1, np.minimum(*balls).clip(max=3).astype(np.float32))
    camera, far = Camera(120, 100, 160, 160, 60, 50, np.eye(4)), volume.with_far_distances(2.0)
    assert np.median(far.distance) > 12 and np.array_equal(far.distance < 2, volume.distance < 2)
    slow, quick = volume.depth_range(camera, 2.0), far.depth_range(camera, 2.0)
    both = slow.all(-1) & quick.all(-1)
    assert both.sum() > 0.97 * slow.all(-1).sum() > 500 and np.quantile(np.abs(slow - quick)[both], 0.99) <= 0.1

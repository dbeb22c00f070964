from dataclasses import replace

import numpy as np
from flashscan.engine.geometry.hull import Silhouettes


def test_pixels_without_data_carve_nothing(balls):
    views = balls.capture(12).views
    hidden = np.zeros(views[0].mask.shape, bool)
    hidden[:, :55] = True  # as by an object outside the user's box
    views[0] = replace(views[0], mask=views[0].mask * ~hidden, valid=~hidden)
    hull = Silhouettes.of([(view.camera, view.silhouette) for view in views], exact=True)
    assert all(hull.field(centre, centre, 0.05).item() < 0 for centre in balls.centres)
    assert hull.field(np.array([0, 0, 0.8]), np.array([0, 0, 0.8]), 0.05).item() > 0

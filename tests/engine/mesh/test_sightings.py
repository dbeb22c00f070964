from dataclasses import replace

import numpy as np
import torch
from flashscan.engine.camera import Camera
from flashscan.engine.mesh.sightings import sight
from flashscan.engine.model.evidence import Evidence
from flashscan.engine.raster.cpu import rasterize
from flashscan.engine.raster.interface import Discs


def test_a_far_surface_that_shines_through_does_not_shift_the_depth(scene):
    means, quats = torch.tensor([[0.0, 0, 4], [0, 0, 6]]), torch.tensor([[1.0, 0, 0, 0]] * 2)
    discs = Discs(means, quats, torch.full((2, 2), 0.2), torch.tensor([0.8, 0.99]))
    model = replace(scene.model(), discs=discs, weights=torch.eye(3)[:2], detail=torch.ones(2, 3))
    black = torch.zeros(3, 8, 8)
    view = Evidence(Camera(8, 8, 400.0, 400.0, 4.0, 4.0, np.eye(4)), black, black[0], black > 0, None, False)
    np.testing.assert_allclose(sight(model, [view], rasterize, lambda share: None).depth, 4.0, atol=1e-4)

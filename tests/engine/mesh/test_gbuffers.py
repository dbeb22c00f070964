from dataclasses import replace

import numpy as np
import torch
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.model.calibrated_view import CalibratedView
from flashscan.engine.model.gbuffers import render_gbuffers
from flashscan.engine.raster.cpu import rasterize
from flashscan.engine.raster.interface import SurfelShapes


def test_a_far_surface_that_shines_through_does_not_shift_the_depth(scene):
    means, quats = torch.tensor([[0.0, 0, 4], [0, 0, 6]]), torch.tensor([[1.0, 0, 0, 0]] * 2)
    shapes = SurfelShapes(means, quats, torch.full((2, 2), 0.2), torch.tensor([0.8, 0.99]))
    model = replace(scene.model(), shapes=shapes, weights=torch.eye(3)[:2], detail=torch.ones(2, 3))
    black = torch.zeros(3, 8, 8)
    view = CalibratedView(Camera(8, 8, 400.0, 400.0, 4.0, 4.0, np.eye(4)), black, black[0], black > 0, None, False)
    np.testing.assert_allclose(render_gbuffers(model, [view], rasterize, lambda share: None).depth, 4.0, atol=1e-4)

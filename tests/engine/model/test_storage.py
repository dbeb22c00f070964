import numpy as np
import pytest
import torch
from flashscan.engine.formats.files import replace_files
from flashscan.engine.formats.result import result_files
from flashscan.engine.model.model import Bases, Flash, Model
from flashscan.engine.model.storage import describe_model, load_model
from flashscan.engine.raster.interface import SurfelShapes


@pytest.mark.parametrize(("brdf", "unit", "stored_roughness"), [("principled", 100.0, 0.25), ("paper", 0.01, 0.5)])
def test_a_model_is_stored_in_the_world_and_loaded_in_its_working_frame(tmp_path, brdf, unit, stored_roughness):
    torch.manual_seed(0)
    quats = torch.nn.functional.normalize(torch.randn(5, 4))
    shapes = SurfelShapes(torch.randn(5, 3), quats, torch.rand(5, 2), torch.rand(5))
    bases = Bases(torch.rand(2, 3), torch.tensor([0.25, 0.8]), torch.tensor([0.0, 1.0]), brdf)
    model = Model(shapes, torch.rand(5, 2).softmax(1), torch.rand(5, 3), bases, Flash(torch.tensor([0.5, 0, 0]), 20.0))
    origin = np.array([3.0, -2.0, 1.0]) * unit

    result, surfels = describe_model(model, origin, unit)
    np.testing.assert_allclose(surfels.positions, shapes.means.numpy() * unit + origin, atol=1e-5 * unit)
    assert result.flash_watts == pytest.approx(20 * unit**2)
    assert result.light_position == pytest.approx((0.5 * unit, 0, 0))
    assert result.bases[0].roughness == stored_roughness

    replace_files(tmp_path, result_files(result, surfels, []))
    loaded, _ = load_model(tmp_path)
    assert loaded.bases.brdf == brdf
    torch.testing.assert_close(vars(loaded.shapes), vars(shapes))
    torch.testing.assert_close(vars(loaded.flash), vars(model.flash))
    torch.testing.assert_close(loaded.materials(), model.materials())

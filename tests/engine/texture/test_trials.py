import numpy as np
import pytest
from flashscan.engine.materials.finishes import TRIED
from flashscan.engine.materials.merging import Patches
from flashscan.engine.materials.palette import Palette
from flashscan.engine.texture.trials import settled


@pytest.mark.parametrize(("roughness", "saving", "metallic"), [(0.3, 0, 1), (0.95, 0, 0), (0.95, 0.8, 1)])
def test_a_rough_metal_needs_evidence_beyond_the_fit(roughness, saving, metallic):
    first = np.zeros(1, int)
    fitted = Palette(first, np.array([[0.6, 0.4, 0.1]]), np.array([[roughness, 1, 1]]), np.zeros(1, bool))
    patches = Patches(first, first, np.ones(1), np.zeros((0, 2), int), np.zeros(0), np.zeros(0, bool))
    costs = [5 * abs(np.log(tried.roughness / roughness)) - saving * tried.metallic for tried in TRIED]
    palette = settled(fitted, patches, np.zeros(500, int), np.tile(costs, (500, 1)), np.full(500, 0.4))
    assert palette.finishes[0, 1] == metallic

import numpy as np
import pytest
from flashscan.engine.texture.bare_metal import stains_to_roughness

GOLD, RED = (0.9, 0.65, 0.25), (0.5, 0.03, 0.02)


def test_fingerprints_on_a_labelled_tin_are_roughness_and_not_colour(solve):
    def handled(points):
        material = np.tile([*GOLD, 0.35, 1], (len(points), 1))
        material[:, 3] += 0.04 * np.sin(30 * points).prod(1)
        return np.where(points[:, :1] > 0.8, (*RED, 0.45, 0), material), points

    tin = solve(handled, [(*GOLD, 0.35, 1)], patterned=True, flash_watts=260.0)
    found, true = (x[tin.points[:, 0] < 0.7] for x in (tin.material, tin.true))
    assert np.corrcoef(found[:, 3], true[:, 3])[0, 1] > 0.7
    assert found[:, 1].std() < 0.03 * found[:, 1].mean()


@pytest.mark.parametrize("mark", [(0.2, 0.5, 0.35), np.multiply(GOLD, 0.15)], ids=["patina", "engraving"])
def test_another_hue_or_a_dark_mark_stays_in_the_colour(mark):
    color = np.float16([[mark], *[[GOLD]] * 20])
    even, rougher = stains_to_roughness(color, np.full(len(color), 2.0))
    assert even == pytest.approx(np.float32(color), abs=0.02)
    assert rougher == pytest.approx(1, abs=0.02)

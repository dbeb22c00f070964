import numpy as np
import pytest
from flashscan.engine.segmentation.background import plain_backdrop


@pytest.mark.parametrize("radius", [50, 125], ids=["in the middle", "beyond it"])
def test_a_soft_shadow_belongs_to_the_backdrop_and_a_plain_subject_does_not(radius):
    y, x = np.mgrid[-120:120, -180:180]
    away, away_from_subject = np.hypot(x, y), np.hypot(x, 1.6 * y)
    shadow = -0.5 * np.exp(-((away / 70) ** 2))
    grey = np.where(away_from_subject < radius, 0.3, shadow) + np.random.default_rng(0).normal(0, 0.01, away.shape)
    found = plain_backdrop(np.dstack([grey.astype(np.float32)] * 3), away > 120)
    assert found[away_from_subject > radius + 10].all() and not found[away_from_subject < radius].any()

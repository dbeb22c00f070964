import numpy as np
import pytest
from flashscan.engine.capture.images.pixels import to_half, to_single


@pytest.mark.parametrize("part", [np.s_[:], np.s_[3:9, ::2], np.s_[..., 1], np.s_[..., :1], np.s_[:1, :1], np.s_[:0]])
def test_half_floats_are_numpys(part):
    picture = (np.random.default_rng(0).random((20, 31, 3), np.float32) ** 12)[part]
    half = to_half(picture)
    assert half.dtype == np.float16 and np.array_equal(half, picture.astype(np.float16))
    assert to_single(half).dtype == np.float32 and np.array_equal(to_single(half[::-1]), half[::-1])

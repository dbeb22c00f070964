import cv2
import numpy as np
import pytest
from flashscan.engine.capture.images.resampling import resample


@pytest.mark.parametrize("shape", [(20, 31, 3), (20, 31), (1, 1, 3)])
def test_it_is_opencvs_cubic_within_the_range_of_the_neighbours(shape):
    rng = np.random.default_rng(0)
    picture = rng.random(shape, np.float32)
    places = rng.integers(-100, 32 * 35, (40, 50, 2))  # OpenCV tells 32 places in a pixel
    source = np.float32((places | 1) / 32)
    source[0, 0], source[0, 1] = -1e4, 3e4

    def read(values, method):
        return cv2.remap(values, source, None, method, borderMode=cv2.BORDER_REPLICATE)

    low, high = (
        read(limit(picture, np.ones((3, 3), np.uint8)), cv2.INTER_NEAREST) for limit in (cv2.erode, cv2.dilate)
    )
    inside = ((source > -0.5) & (source < np.subtract(shape[1::-1], 0.5))).all(2) | (shape[0] == 1)
    found = resample(picture, source)
    assert found[inside] == pytest.approx(read(picture, cv2.INTER_CUBIC).clip(low, high)[inside], abs=1e-5)
    assert found[0, :2] == pytest.approx(picture[[0, -1], [0, -1]], abs=0.01)
    assert ((found >= low) & (found <= high)).all()

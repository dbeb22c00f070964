import numpy as np
from flashscan.engine.jit.kernels import serial_kernel
from flashscan.engine.jit.sampling import sample
from flashscan.engine.jit.simd import load, store
from scipy import ndimage


@serial_kernel
def read(pixels, layout, places, out):
    value, right, down = sample(pixels, layout, 1, load(places, 0), load(places, 16))
    store(out, 0, value)
    store(out, 16, right)
    store(out, 32, down)


def test_samples_are_bilinear_and_never_leave_their_picture():
    random = np.random.default_rng(0)
    picture = random.integers(0, 65536, (5, 7), np.uint16)
    places = np.float32(random.integers(0, 4, (2, 16)) + random.uniform(0.1, 0.9, (2, 16)))
    places[:, :4] = [[-9, 1e30, np.nan, 2], [1, -np.inf, 0, 1e9]]
    out = np.empty((3, 16), np.float32)
    read(np.r_[np.zeros(6, np.uint16), picture.ravel()], np.array([[0, 3, 2], [6, 7, 5]]), places, out)

    def true(right=0.0, down=0.0):
        column, row = np.nan_to_num(places.astype(float)).clip(0, [[5.99], [3.99]])
        return ndimage.map_coordinates(picture.astype(float), [row + down, column + right], order=1)

    assert np.allclose(out[0], true(), atol=0.1)
    assert np.allclose(out[1, 4:], (true(right=0.05) - true())[4:] / 0.05, atol=0.1)
    assert np.allclose(out[2, 4:], (true(down=0.05) - true())[4:] / 0.05, atol=0.1)

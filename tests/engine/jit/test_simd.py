import numba
import numpy as np
import pytest
from flashscan.engine.jit import simd
from flashscan.engine.jit.simd import LANES, lane_sums, load, store


@pytest.mark.parametrize("wide", [True, False])
def test_lane_sums_for_wide_and_narrow_registers(wide, monkeypatch):
    monkeypatch.setattr(simd, "WIDE", wide)

    @numba.njit
    def sums(rows, out):
        four = load(rows, 0), load(rows, 16), load(rows, 32), load(rows, 48)
        six = (*four, load(rows, 64), load(rows, 80))
        twelve = (*six, load(rows, 96), load(rows, 112), load(rows, 128), load(rows, 144), four[2], four[0])
        store(out, 0, lane_sums(four[:1]))
        store(out, 16, lane_sums(six))
        store(out, 32, lane_sums(twelve))

    rows, out = np.random.default_rng(0).random((10, LANES), np.float32), np.zeros((3, LANES), np.float32)
    sums(rows, out)
    for found, count in zip(out, (1, 6, 12), strict=True):
        assert found[:count] == pytest.approx(rows.sum(1)[[*range(10), 2, 0]][:count], rel=1e-6)

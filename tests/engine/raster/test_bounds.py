"""Wild scenes with every load and store checked. numba reads NUMBA_BOUNDSCHECK once, so they get a process."""

import os

import numba
import numpy as np
import pytest
import torch
from flashscan.engine.jit import atomics, simd
from flashscan.engine.jit.kernels import kernel, worker
from flashscan.engine.raster import cpu, memory
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

WILD = [0.0, -0.0, -1.0, 1e-42, 1e-20, 1e-3, 30.0, 1e6, 1e19, 3e38, -3e38, np.inf, -np.inf, np.nan]
INPUTS = ["means", "quats", "scales", "opacities", "features"]

if not numba.config.BOUNDSCHECK:

    def test_with_bounds_checks(run_python):
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}  # to compile sooner
        run = run_python("-m", "pytest", "-q", __file__, env=environment)
        assert run.returncode == 0 and "8 passed" in run.stdout, run.stdout + run.stderr

else:

    @pytest.mark.parametrize(
        ("access", "kind", "last"),
        [
            (lambda array, at: simd.to_bits(simd.load(array, at) > 0), np.float32, 48),
            (lambda array, at: simd.store(array, at, 1.0), np.float32, 48),
            (lambda array, at: memory.store_square(array, at, 8, 1.0), np.float32, 36),
            (lambda array, at: simd.to_bits(memory.load_strided(array, at, 3) > 0), np.float32, 18),
            (lambda array, at: atomics.fetch_and_add(array, at, 1), np.int64, 63),
        ],
    )
    def test_an_access_one_element_outside_is_caught_inside_a_kernel(access, kind, last):
        inner = worker(access)

        @kernel
        def run(array, at):
            for _ in numba.prange(2):
                inner(array, at)

        array = np.zeros(66, kind)[1:-1]
        for at in (0, last):
            run(array, at)
        for at in (-1, last + 1):
            with pytest.raises(IndexError, match="out of bounds"):
                run(array, at)

    @pytest.mark.parametrize("buffer", ["FORWARD_WORK", "BACKWARD_WORK"])
    def test_a_buffer_that_is_too_short_is_caught_in_the_rasterizer(make_scene, monkeypatch, buffer):
        monkeypatch.setattr(cpu, buffer, 64)
        with pytest.raises(IndexError, match="store is out of bounds"):
            make_scene().run(cpu.rasterize)

    @settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
    @given(
        count=st.sampled_from([0, 1, 15, 16, 17, 100, 300]),
        features=st.integers(0, 30),
        size=st.tuples(st.integers(1, 70), st.integers(1, 70)),
        damage=st.lists(st.tuples(st.sampled_from(INPUTS), st.sampled_from(WILD), st.booleans()), max_size=4),
        threads=st.sampled_from([1, 3]),
        extras=st.booleans(),
        seed=st.integers(0, 99),
    )
    def test_wild_scenes_stay_in_bounds(make_scene, monkeypatch, count, features, size, damage, threads, extras, seed):
        monkeypatch.setattr(cpu.numba, "get_num_threads", lambda: threads)
        scene, random = make_scene(count, features, *size, seed), torch.Generator().manual_seed(seed)
        for name, value, whole_rows in damage:
            values = scene.inputs[name]
            values[torch.rand(values.shape[: 1 if whole_rows else 2], generator=random) < 0.3] = value
        found = scene.run(cpu.rasterize, extras=extras)
        assert found["features"].shape == (features, *size[::-1])
        assert ((found["alpha"] >= 0) & (found["alpha"] <= 1 + 1e-6)).all()
        assert found["d_features"].isfinite().all()
        if not damage:
            assert all(values.isfinite().all() for values in found.values())

import numpy as np
import pytest
from flashscan.engine.mesh.springs import Springs
from scipy import sparse


def test_the_solution_is_that_of_the_dense_system():
    random = np.random.default_rng(0)
    slopes = sparse.random(90, 30, 0.1, "csr", random_state=0)
    stiffness, weight, load = (slopes.T @ slopes).tocsr(), random.uniform(0.1, 1, 30), random.normal(size=30)
    expected = np.linalg.solve(stiffness.toarray() + np.diag(weight), load)
    assert Springs(stiffness).solve(weight, load, np.zeros(30)) == pytest.approx(expected, abs=1e-3)

import numpy as np
import pytest
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.texture.uv import flatten
from flashscan.engine.texture.uv.surface import surface_of


def sheet(x, y, z):
    rows, columns = x.shape
    corner = np.arange(x.size).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    faces = np.concatenate([corner + [0, 1, columns + 1], corner + [0, columns + 1, columns]])
    return surface_of(Mesh(np.stack([x, y, z], -1).reshape(-1, 3), faces))


def test_a_rolled_sheet_unrolls_at_its_true_size():
    turn, height = np.meshgrid(np.linspace(0, 6, 30), np.linspace(0, 2, 8))
    surface = sheet(np.cos(turn), np.sin(turn), height)
    chart = flatten.flattened(surface, np.inf)
    corners = chart.points[chart.corners]
    assert np.allclose(np.abs(np.roll(corners, -1, 1) - corners), surface.lengths, rtol=1e-3)


@pytest.mark.parametrize(("turns", "lies_flat"), [(0.9, True), (1.1, False)])
def test_a_ramp_that_would_lie_over_itself_has_no_chart(turns, lies_flat):
    turn, reach = np.meshgrid(np.linspace(0, 2 * np.pi * turns, 40), np.linspace(0.5, 1, 4))
    surface = sheet(reach * np.cos(turn), reach * np.sin(turn), 0.01 * turn)
    assert (flatten.flattened(surface, np.inf) is not None) == lies_flat


def test_the_faces_that_a_spike_crushes_are_eased(monkeypatch):
    x, y = np.meshgrid(np.arange(-8.0, 9), np.arange(-8.0, 9))
    surface = sheet(x, y, 10 * np.exp(-(x**2 + y**2) / 2))
    chart = flatten.flattened(surface, np.inf)
    a, b, c = chart.points[chart.corners.T]
    assert ((b - a).conj() * (c - a)).imag.min() > 0
    monkeypatch.setattr(flatten, "untangled", lambda to_b, corners, points: points)
    assert flatten.flattened(surface, np.inf) is None

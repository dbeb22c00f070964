import numpy as np
import pytest
import trimesh
from flashscan.engine.geometry.triangles import Mesh, dot
from flashscan.engine.mesh.ironing import ironed_normals


@pytest.fixture(scope="module")
def box():
    """With bumps of about 6 degrees; and its true normals, and each vertex's distance from an edge."""
    cube = trimesh.creation.box((2, 2, 2)).subdivide(iterations=6)
    true = Mesh(np.array(cube.vertices), np.array(cube.faces))
    bumps = 0.008 * np.cos(20 * (true.vertices - true.vertices.round())).prod(1)
    inland = 1 - np.sort(np.abs(true.vertices), 1)[:, 1]
    return true.moved(true.vertices + bumps[:, None] * true.normals), true.normals, inland


def degrees(first, second):
    return np.degrees(np.arccos(dot(first, second).clip(-1, 1)))


def test_bumps_go_and_edges_stay_where_nothing_is_anchored(box):
    mesh, true, inland = box
    errors = degrees(ironed_normals(mesh, mesh.normals, np.zeros(len(true))), true)
    assert degrees(mesh.normals, true)[inland > 0.3].mean() > 5
    assert errors[inland > 0.3].mean() < 1.5
    assert errors[(inland > 0.1) & (inland < 0.2)].mean() < 6


def test_dense_anchors_keep_the_fitted_normals_but_scattered_ones_do_not(box):
    mesh, true, inland = box
    scattered = np.float32(np.random.default_rng(0).random(len(true)) < 0.2)
    assert degrees(ironed_normals(mesh, mesh.normals, np.ones(len(true))), mesh.normals).max() < 0.5
    assert degrees(ironed_normals(mesh, mesh.normals, scattered), true)[inland > 0.3].mean() < 1.5

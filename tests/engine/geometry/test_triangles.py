import numpy as np
import pytest
from flashscan.engine.geometry.triangles import Mesh, dot, unit_vectors
from flashscan.engine.mesh.tsdf import without_debris
from scipy.spatial import ConvexHull


def ball(seed):
    points = unit_vectors(np.random.default_rng(seed).normal(size=(60, 3)))
    faces = ConvexHull(points).simplices.astype(np.int64)
    return Mesh(points, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1]))


@pytest.mark.parametrize("seed", range(3))
def test_splitting_edges_keeps_the_surface(seed):
    mesh, random = ball(seed), np.random.default_rng(seed)
    chosen = random.random(len(mesh.edges)) < 0.5
    split = mesh.split(chosen, random.uniform(0.1, 0.9, chosen.sum()))
    assert len(split.faces) == len(mesh.faces) + 2 * chosen.sum()
    assert split.areas.sum() == pytest.approx(mesh.areas.sum())
    assert (np.bincount(split.face_edges.ravel()) == 2).all()
    assert (dot(split.area_vectors, split.vertices[split.faces[:, 0]]) > 0).all()


def test_cavities_and_floaters_go():
    mesh = ball(0)
    vertices = np.concatenate([mesh.vertices, mesh.vertices * 0.8, mesh.vertices * 0.01 + 2])
    kept = without_debris(Mesh(vertices, np.concatenate([mesh.faces, mesh.faces[:, ::-1] + 60, mesh.faces + 120])))
    np.testing.assert_array_equal(kept.vertices, mesh.vertices)

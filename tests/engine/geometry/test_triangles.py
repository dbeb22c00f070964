import numpy as np
import pytest
import trimesh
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


def test_areas_and_normals_are_those_of_the_cross_products():
    mesh = ball(0)
    a, b, c = mesh.vertices[mesh.faces.T]
    vectors, sums = np.cross(b - a, c - a) / 2, np.zeros_like(mesh.vertices)
    np.add.at(sums, mesh.faces, vectors[:, None])
    for faces in (mesh.faces, np.asfortranarray(mesh.faces, np.int32)):
        assert Mesh(mesh.vertices, faces).area_vectors == pytest.approx(vectors)
        assert Mesh(mesh.vertices, faces).normals == pytest.approx(unit_vectors(sums))
    with pytest.raises(IndexError):
        _ = Mesh(mesh.vertices[:-1], mesh.faces).normals


def test_cavities_and_floaters_go():
    mesh = ball(0)
    vertices = np.concatenate([mesh.vertices, mesh.vertices * 0.8, mesh.vertices * 0.01 + 2])
    kept = without_debris(Mesh(vertices, np.concatenate([mesh.faces, mesh.faces[:, ::-1] + 60, mesh.faces + 120])))
    np.testing.assert_array_equal(kept.vertices, mesh.vertices)


def test_faces_near_borders():
    ball = trimesh.creation.icosphere(3)
    mesh = Mesh(np.array(ball.vertices), np.array(ball.faces))
    labels = (mesh.vertices[mesh.faces].mean(1)[:, 2] > 0.3).astype(int)
    shared = np.intersect1d(mesh.faces[labels == 0], mesh.faces[labels == 1])
    touching = np.isin(mesh.faces, shared).any(1)
    assert (mesh.near_borders(labels, 0) == touching).all()
    assert (mesh.near_borders(labels, 1) == np.isin(mesh.faces, mesh.faces[touching]).any(1)).all()
    assert not mesh.near_borders(0 * labels, 1).any()

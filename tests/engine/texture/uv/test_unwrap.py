from dataclasses import replace

import numpy as np
import pytest
import trimesh
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.texture.uv import packing
from flashscan.engine.texture.uv.atlas import unwrap
from scipy.spatial import cKDTree


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(packing, "UV", replace(packing.UV, most_orders=5))


def mesh_of(*shapes):
    whole = trimesh.util.concatenate(shapes)
    return Mesh(np.array(whole.vertices), np.array(whole.faces))


def ball(level=3, roughness=0.0):
    shape = trimesh.creation.icosphere(level)
    shape.vertices *= np.random.default_rng(0).lognormal(0, roughness, (len(shape.vertices), 1))
    return shape


def box():
    return trimesh.creation.box((2, 2, 3)).subdivide().subdivide().subdivide()


def with_slivers():
    """Faces without a width, without a short side, and without either."""
    mesh, random = mesh_of(ball(2)), np.random.default_rng(0)
    chosen = random.random(len(mesh.edges)) < 0.3
    return mesh.split(chosen, random.choice([0, 1e-9, 1e-4, 0.5], chosen.sum()))


def spiral_ramp():
    """Open, and flat enough for one chart, which would lie over itself."""
    turn, reach = np.meshgrid(np.linspace(0, 5 * np.pi, 100), np.linspace(0.3, 1, 5), indexing="ij")
    vertices = np.stack([reach * np.cos(turn), reach * np.sin(turn), 0.01 * turn], -1).reshape(-1, 3)
    corner = np.arange(500).reshape(100, 5)[:-1, :-1].reshape(-1, 1)
    return Mesh(vertices, np.concatenate([corner + [0, 1, 6], corner + [0, 6, 5]]))


SMOOTH = {
    "ball": lambda: mesh_of(ball()),
    "pieces": lambda: mesh_of(box(), trimesh.creation.torus(2, 0.5, 32, 12).apply_translation((5, 0, 0))),
    "rod": lambda: mesh_of(trimesh.creation.cylinder(0.05, 4, 16).subdivide().subdivide()),
}
AWKWARD = {"slivers": with_slivers, "spikes": lambda: mesh_of(ball(1, 0.6)), "ramp": spiral_ramp}


def cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_areas(triangles):
    return cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def flat_mesh(atlas):
    return Mesh(np.pad(atlas.uv, ((0, 0), (0, 1))), atlas.faces)


def overlaps(triangles):
    """How many pairs of clockwise triangles no edge separates."""
    low, high = triangles.min(1), triangles.max(1)
    pairs = cKDTree((low + high) / 2).query_pairs((high - low).max(), p=np.inf, output_type="ndarray")
    pairs = pairs[(low[pairs].max(1) < high[pairs].min(1)).all(1)]
    apart = np.zeros(len(pairs), bool)
    for one, other in (triangles[pairs.T], triangles[pairs.T[::-1]]):
        along = np.roll(one, -1, 1) - one
        apart |= (cross(along[:, :, None], other[:, None] - one[:, :, None]) > -1e-15).all(2).any(1)
    return (~apart).sum()


def islands_within(atlas, size, texels):
    """Whether the borders of two islands come as close as that."""
    flat = flat_mesh(atlas)
    face, side = np.nonzero(np.bincount(flat.face_edges.ravel())[flat.face_edges] == 1)
    start, end = atlas.uv[atlas.faces[face, side]] * size, atlas.uv[atlas.faces[face, (side + 1) % 3]] * size
    steps = np.ceil(np.linalg.norm(end - start, axis=1)).astype(int) + 1
    points = np.concatenate([np.linspace(*edge) for edge in zip(start, end, steps, strict=True)])
    a, b = flat.pieces()[face].repeat(steps)[cKDTree(points).query_pairs(texels, output_type="ndarray").T]
    return (a != b).any()


def assert_sound(mesh, atlas, size):
    assert np.array_equal(atlas.source[atlas.faces], mesh.faces)
    assert atlas.uv.min() * size >= 2 and atlas.uv.max() * size <= size - 2
    # With v downwards, a face that is not mirrored runs clockwise. Files hold float32.
    assert signed_areas(atlas.uv.astype(np.float32).astype(float)[atlas.faces]).max() < 0
    assert overlaps(atlas.uv[atlas.faces]) == 0
    assert not islands_within(atlas, size, 4)


@pytest.mark.parametrize("name", SMOOTH)
def test_few_even_islands_fill_the_square(name):
    mesh = SMOOTH[name]()
    atlas = unwrap(mesh, 1024)
    assert_sound(mesh, atlas, 1024)
    faces_per_island, flat = np.bincount(flat_mesh(atlas).pieces()), flat_mesh(atlas)
    assert len(faces_per_island) <= 20 and faces_per_island.min() > 1
    assert flat.areas.sum() > 0.6
    lengths = [np.linalg.norm(m.vertices[m.faces] - m.vertices[np.roll(m.faces, 1, 1)], axis=2) for m in (flat, mesh)]
    stretch = lengths[0] / lengths[1] * np.sqrt(mesh.areas.sum() / flat.areas.sum())
    assert np.average(np.abs(np.log(stretch)).max(1) < 0.2, weights=mesh.areas) > 0.95


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_meshes_neither_fold_nor_overlap(name):
    mesh = AWKWARD[name]()
    assert_sound(mesh, unwrap(mesh, 256), 256)


def test_the_seams_of_a_box_lie_on_its_edges():
    mesh = mesh_of(box())
    a, b = mesh.face_pairs.T
    island = flat_mesh(unwrap(mesh, 512)).pieces()
    seams = island[a] != island[b]
    assert seams.any() and np.allclose((mesh.area_vectors[a] * mesh.area_vectors[b]).sum(1)[seams], 0)


def test_the_same_mesh_gets_the_same_uvs():
    first, second = (unwrap(mesh_of(ball(2, 0.02)), 256) for _ in range(2))
    assert np.array_equal(first.faces, second.faces) and np.array_equal(first.uv, second.uv)


def test_gutters_give_way_to_more_islands_than_have_room():
    corners = np.random.default_rng(0).normal(size=(900, 3))
    atlas = unwrap(Mesh(corners, np.arange(900).reshape(-1, 3)), 64)
    triangles = atlas.uv[atlas.faces]
    assert atlas.uv.min() > 0 and atlas.uv.max() < 1
    assert overlaps(triangles) == 0 and -signed_areas(triangles).sum() > 0.005


def test_a_vertex_that_is_not_a_number_is_refused():
    mesh = mesh_of(ball(1))
    mesh.vertices[3] = np.nan
    with pytest.raises(ValueError, match="finite"):
        unwrap(mesh, 256)

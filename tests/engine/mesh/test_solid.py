"""Closed, manifold, free of self-intersections and of stray tunnels, as trimesh and Blender judge it."""

import io
from dataclasses import replace

import numba
import numpy as np
import pytest
import trimesh
from flashscan.engine.geometry.layout import Plane
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.jit import threads
from flashscan.engine.mesh import simplify
from flashscan.engine.mesh.borders import simplify_and_cut
from flashscan.engine.mesh.ground import above, flattened
from flashscan.engine.mesh.intersections import intersect, untangled
from flashscan.engine.mesh.refine import relaxed
from flashscan.engine.mesh.simplify import simplified
from flashscan.engine.mesh.tsdf import surface_of
from flashscan.engine.texture.gltf import glb_bytes
from scipy import ndimage
from skimage.measure import marching_cubes

VOXEL = 1 / 32
X, Y, Z = np.mgrid[-32:32, -32:32, -32:32] + np.array([0.3, 0.4, 0.2])[:, None, None, None]
RADIUS = np.hypot(X, Y)
BALL = np.hypot(RADIUS, Z) - 20
# In voxels: a wall of 1.6, and a handle of 2.2.
CUP = np.maximum(np.maximum(RADIUS - 14, np.abs(Z) - 18), -np.maximum(RADIUS - 12.4, -16 - Z))
MUG = np.minimum(CUP, np.maximum(np.hypot(np.hypot(X - 14, Z) - 11, Y) - 1.1, 13 - RADIUS))


def surface(distance):
    return surface_of((distance / 3).clip(-1, 1).astype(np.float32), np.full(3, -1.0), VOXEL)


def unmended(distance):
    return Mesh(*marching_cubes(distance, 0.0)[:2])


def judged(mesh):
    """Welded by position in float32, as an importer does it."""
    vertices, index = np.unique(mesh.vertices.astype(np.float32), axis=0, return_inverse=True)
    return trimesh.Trimesh(vertices, index.ravel()[mesh.faces], process=False)


def is_closed_manifold(mesh):
    mesh = judged(mesh)
    if not (mesh.is_watertight and mesh.is_winding_consistent and mesh.volume > 0):
        return False
    # The corners at a vertex must form one fan.
    faces, ends = mesh.face_adjacency, mesh.face_adjacency_edges
    corners = [3 * faces + (mesh.faces[faces] == end[:, None, None]).argmax(2) for end in ends.T]
    fans = trimesh.graph.connected_component_labels(np.concatenate(corners), mesh.faces.size)
    return fans.max() + 1 == len(mesh.vertices)


def genus(mesh):
    mesh = judged(mesh)
    return mesh.body_count - mesh.euler_number // 2


def crossings(mesh):
    pytest.importorskip("bpy")
    from mathutils.bvhtree import BVHTree

    # Blender's tolerances are absolute, and it can take a shared corner for a crossing. So faces are drawn apart.
    corners = 1000 * judged(mesh).triangles
    corners += 0.01 * (corners.mean(1, keepdims=True) - corners)
    tree = BVHTree.FromPolygons(corners.reshape(-1, 3).tolist(), np.arange(corners.size // 3).reshape(-1, 3).tolist())
    return len(tree.overlap(tree)) // 2


@numba.njit
def faces_intersect(vertices, first, second):
    return intersect(vertices, first, second)  # which only compiled code can call


def stripes(mesh):
    wave = np.sin(5 * mesh.vertices @ (1, 0.3, 0.6))
    return np.stack([0.5 + wave / 2, 0.5 - wave / 2], 1)


def test_the_judges_notice_faults():
    box = trimesh.creation.box()

    def pair(shift):
        return Mesh(np.r_[box.vertices, box.vertices + shift], np.r_[box.faces, box.faces + 8])

    assert is_closed_manifold(pair((2, 0, 0))) and crossings(pair((2, 0, 0))) == 0
    assert not is_closed_manifold(Mesh(box.vertices, box.faces[1:]))
    assert not is_closed_manifold(pair((1, 1, 0)))  # an edge in common
    assert not is_closed_manifold(pair((1, 1, 1)))  # a vertex
    assert crossings(pair((0.5, 0.3, 0.2))) > 0


def test_a_narrow_tunnel_is_plugged_and_a_wide_one_stays():
    drilled = np.maximum(BALL, np.maximum(1.5 - np.hypot(X - 9, Y), 5 - np.hypot(X + 7, Y)))
    assert genus(unmended(drilled)) == 2
    mesh = surface(drilled)
    assert genus(mesh) == 1 and is_closed_manifold(mesh)
    assert mesh.areas.sum() == pytest.approx(unmended(drilled).areas.sum() * VOXEL**2, rel=0.01)


def test_a_tiny_handle_goes():
    handled = np.minimum(BALL, np.hypot(np.hypot(X - 20.5, Z) - 3, Y) - 1.1)
    assert (genus(unmended(handled)), genus(surface(handled))) == (1, 0)


def test_a_narrow_gap_stays_open():
    halves = surface(np.maximum(BALL, 1 - np.abs(Z)))
    assert judged(halves).body_count == 2 and genus(halves) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_spongy_field_gives_a_sound_mesh(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=BALL.shape), 0.6)
    spongy = np.where(BALL < 6, BALL + 8 * noise, BALL)
    assert genus(unmended(spongy)) > 200
    dense = surface(spongy)
    assert genus(dense) <= 2 and is_closed_manifold(dense) and crossings(dense) == 0
    mesh = simplified(dense, 1000)
    assert len(mesh.faces) == 1000 and is_closed_manifold(mesh) and crossings(mesh) == 0


@pytest.mark.parametrize("budget", [8000, 2000, 500, 100])
def test_a_thin_mug_stays_sound_at_any_budget(budget):
    dense = surface(MUG)
    mesh, basis = simplify_and_cut(dense, stripes(dense), budget)
    assert len(mesh.faces) <= max(budget, 250) and set(basis) == {0, 1}
    assert is_closed_manifold(mesh) and genus(mesh) == 1 and crossings(mesh) == 0
    if budget >= 500:
        assert judged(mesh).volume == pytest.approx(judged(dense).volume, rel=0.1)


def test_simplifying_keeps_the_shape_and_repeats_itself():
    dense = surface(BALL)
    mesh = simplified(dense, 3000)
    centre = -1 - VOXEL * np.array([X.min(), Y.min(), Z.min()])
    error = np.linalg.norm(mesh.vertices[mesh.faces].mean(1) - centre, axis=1) / VOXEL - 20
    assert len(mesh.faces) == 3000 and np.abs(error).max() < 0.1
    assert np.array_equal(simplified(dense, 3000).vertices, mesh.vertices)


@pytest.mark.parametrize("smallest", [50, 1000])
def test_threads_that_simplify_side_by_side_keep_a_thin_wall_sound(monkeypatch, smallest):
    monkeypatch.setattr(simplify, "MESH", replace(simplify.MESH, branches=100, smallest_branch=smallest))
    dense, meshes = surface(MUG), []
    for count in (8, 1):
        monkeypatch.setattr(threads, "_limit", count)
        meshes.append(simplified(dense, 600))
    assert np.array_equal(meshes[0].vertices, meshes[1].vertices) and np.array_equal(meshes[0].faces, meshes[1].faces)
    assert len(meshes[0].faces) == 600 and is_closed_manifold(meshes[0]) and crossings(meshes[0]) == 0


def test_simplifying_stops_at_a_tetrahedron_and_refuses_an_open_mesh():
    ball = surface(BALL + 15)
    least = simplified(ball, 0)
    assert 4 <= len(least.faces) <= 8 and is_closed_manifold(least)
    with pytest.raises(ValueError, match="closed manifold"):
        simplified(Mesh(ball.vertices, ball.faces[1:]), 100)


def test_a_wall_pushed_through_itself_is_mended_there_alone():
    safe = surface(MUG)
    smooth = relaxed(safe)
    distance = np.linalg.norm(safe.vertices - (-14 * VOXEL, 0, 0), axis=1) / VOXEL
    dented = safe.moved(smooth.vertices - smooth.normals * (2 * VOXEL * np.exp(-((distance / 4) ** 2)))[:, None])
    assert crossings(dented) > 10
    mended = untangled(dented, safe.vertices)
    assert crossings(mended) == 0
    assert np.array_equal(mended.vertices[distance > 10], dented.vertices[distance > 10])


@pytest.mark.parametrize(
    ("others", "second", "expected"),
    [
        ([(0.2, 0.2, -1), (0.3, 0.2, 1), (0.2, 0.3, 1)], (3, 4, 5), True),  # pierces it
        ([(0.2, 0.2, 0.01), (0.3, 0.2, 1), (0.2, 0.3, 1)], (3, 4, 5), False),
        ([(0.2, 0.2, 1e-7), (0.3, 0.2, 1), (0.2, 0.3, 1)], (3, 4, 5), True),  # would after rounding
        ([(0.1, 0.1, 0), (0.3, 0.1, 0), (0.1, 0.3, 0)], (3, 4, 5), True),  # within it, in its plane
        ([(0.6, 0.6, 0), (2, 0.6, 0), (0.6, 2, 0)], (3, 4, 5), False),
        ([(0.3, 0.3, -1), (0.3, 0.3, 1)], (0, 3, 4), True),  # from a shared corner
        ([(0.3, 0.3, 0.1), (0.3, 0.3, 1)], (0, 3, 4), False),
        ([(0.3, 0.3, 0)], (1, 0, 3), True),  # folded shut along a shared edge
        ([(0.3, 0.3, 0.3)], (1, 0, 3), False),
    ],
)
def test_which_faces_intersect(others, second, expected):
    vertices = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), *others], float)
    assert faces_intersect(vertices, (0, 1, 2), second) == expected


def test_a_kept_table_is_flat_and_what_stands_on_it_keeps_its_shape():
    ripples = 0.6 * np.sin(X / 3) * np.sin(Y / 4)
    slab = np.maximum(np.maximum(Z + 18 - ripples, -26 - Z), RADIUS - 29)
    safe = surface(np.minimum(slab, np.maximum(RADIUS - 8, np.abs(Z + 5) - 15)))
    table, floor = (Plane(np.array([0.0, 0.0, 1.0]), -1 + (z - Z.min()) * VOXEL) for z in (-18, -25.8))
    dense = untangled(above(flattened(safe, table, VOXEL), floor), above(safe, floor).vertices)
    high = table.above(safe.vertices) > 3 * VOXEL
    assert np.array_equal(dense.vertices[high], safe.vertices[high])

    def unevenness(mesh):
        centres = mesh.vertices[mesh.faces].mean(1)
        top = (np.abs(np.hypot(*centres.T[:2]) / VOXEL - 18) < 6) & (mesh.area_vectors[:, 2] > 0)
        return np.abs(table.above(centres[top])).max() / VOXEL

    mesh = simplify_and_cut(dense, stripes(dense), 3000, floor)[0]
    assert unevenness(safe) > 0.5 and unevenness(mesh) < 0.05
    assert floor.above(mesh.vertices).min() > -1e-9
    assert is_closed_manifold(mesh) and genus(mesh) == 0 and crossings(mesh) == 0


def test_the_exported_file_is_sound(asset):
    data = glb_bytes(asset, ["Red", "Blue", "Gold"], np.array([10.0, -20.0, 5.0]), 3.0)
    loaded = trimesh.load_scene(io.BytesIO(data), "glb", process=False).to_mesh()
    mesh = Mesh(np.array(loaded.vertices), np.array(loaded.faces))
    assert is_closed_manifold(mesh) and genus(mesh) == 1 and crossings(mesh) == 0

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from flashscan.engine.capture.views import Ground
from flashscan.engine.geometry.triangles import Mesh, dot, unit_vectors
from flashscan.engine.mesh.tsdf import NoSurface


def welded(asset):
    vertices, index = np.unique(asset.positions, axis=0, return_inverse=True)
    return Mesh(vertices, index.ravel()[asset.faces])


def is_closed(asset):
    return (np.bincount(welded(asset).face_edges.ravel()) % 2 == 0).all()


def sample(image, uv):
    where = (uv * len(image) - 0.5).astype(np.float32)[None]
    return cv2.remap(image.astype(np.float32) / 255, where, None, cv2.INTER_LINEAR)[0]


def centres(asset, values):
    return values[asset.faces].mean(1)


def test_two_closed_objects_within_budget_and_no_floater(asset):
    assert set(asset.face_object) == {0, 1}
    assert 4000 < len(asset.faces) <= 5000
    assert is_closed(asset)
    ring = welded(asset).part(asset.face_object == 1)
    assert len(ring.vertices) - len(ring.edges) + len(ring.faces) == 0  # one hole, unbroken


def test_masks_restore_the_size_that_the_surfels_lost(scene, asset):
    distance = scene.nearest(asset.positions)[0] / scene.pixel
    seen = asset.normals[:, 2] > -0.5
    assert abs(distance[seen].mean()) < 0.1
    assert np.abs(distance[seen]).mean() < 0.15
    assert np.abs(distance).max() < 3  # the underside neither bulges nor caves in


def test_the_material_border_is_a_clean_line(scene, asset):
    red, blue = (asset.positions[asset.faces[asset.face_basis == basis]].reshape(-1, 3) for basis in (0, 1))
    assert red[red[:, 2] > -0.3, 1].min() > -scene.pixel
    assert blue[blue[:, 2] > -0.3, 1].max() < scene.pixel
    assert (asset.face_basis[asset.face_object == 1] == 2).all()


def test_the_normal_map_gives_the_true_normals(scene, asset):
    normal, tangent = centres(asset, asset.normals), centres(asset, asset.tangents)
    x, y, z = (sample(asset.normal_map, centres(asset, asset.uv)) * 2 - 1).T[..., None]
    shading = unit_vectors(x * tangent + y * np.cross(normal, tangent) + z * normal)
    error = np.degrees(np.arccos(dot(shading, scene.nearest(centres(asset, asset.positions))[1]).clip(-1, 1)))
    assert error[(asset.face_object == 0) & (normal[:, 2] > -0.3)].mean() < 1.5


def test_the_photos_restore_detail_that_the_surfels_lost(scene, asset):
    assert asset.textured.tolist() == [False, True, False]
    np.testing.assert_allclose(asset.materials[[0, 2], :3], scene.colors[[0, 2]], rtol=0.02)
    points = centres(asset, asset.positions)
    own = (asset.face_basis == 1) & (points[:, 2] > -0.2) & (points[:, 1] < -0.05)
    color = ((sample(asset.detail_map, centres(asset, asset.uv)[own]) + 0.055) / 1.055) ** 2.4 * asset.materials[1, :3]
    # The surfels' own stripes are off by 0.13.
    assert np.abs(color / scene.colors[1] - scene.nearest(points[own])[3]).mean() < 0.05


def test_nearest_uv_stays_on_the_asked_material(asset):
    points, uv = centres(asset, asset.positions), centres(asset, asset.uv)
    np.testing.assert_allclose(asset.nearest_uv(points, asset.face_basis), uv, atol=1e-6)
    elsewhere = asset.nearest_uv(points[asset.face_basis == 0][:20], np.full(20, 2))
    assert np.linalg.norm(elsewhere[:, None] - uv[asset.face_basis == 2], axis=2).min(1).max() < 0.02


def test_without_masks_on_a_tilted_ground(scene, calibrated, build):
    ground = Ground(np.array([0.0, 0.6, 0.8]), -0.38, np.ones(3))
    views = [replace(view, mask=None, exact_mask=False) for view in calibrated]
    model = scene.model(detail_share=0.0)
    asset = build(model, views, faces=1500, texture_size=128, ground=ground)
    assert (asset.positions @ ground.normal).min() == pytest.approx(ground.height, abs=1e-6)
    assert is_closed(asset) and len(asset.faces) <= 1500 and set(asset.face_object) == {0, 1}
    assert asset.detail_map is None and asset.normal_map.shape == (128, 128, 3)


def test_rough_masks_do_not_drag_the_surface(scene, calibrated, build):
    def bloated(mask):
        return torch.nn.functional.max_pool2d(mask[None].float(), 5, 1, 2)[0].half()

    views = [replace(view, mask=bloated(view.mask), exact_mask=False) for view in calibrated]
    asset = build(scene.model(shrink=0), views, faces=3000, texture_size=128)
    assert np.abs(scene.nearest(asset.positions)[0]).mean() < 0.6 * scene.pixel


def test_an_empty_fit_says_so(scene, calibrated, build):
    model = scene.model()
    model.shapes.opacities[:] = 0.01
    with pytest.raises(NoSurface):
        build(model, calibrated[:3], faces=1000, texture_size=64)


def test_four_views_and_an_absurd_budget_still_give_a_closed_mesh(scene, calibrated, build):
    asset = build(scene.model(), calibrated[::8], faces=1, texture_size=64)
    assert 0 < len(asset.faces) <= 100 and is_closed(asset)
    assert np.isfinite(asset.tangents).all() and asset.uv.min() >= 0 and asset.uv.max() <= 1


def test_the_photos_correct_a_basis_that_is_too_dark_and_too_rough(scene, calibrated, build):
    model = scene.model()
    model.bases.color[0] *= 0.85
    model.bases.roughness[0] *= 1.17
    asset = build(model, calibrated, faces=1000, texture_size=64)
    np.testing.assert_allclose(asset.materials[0, :3], scene.colors[0], rtol=0.03)
    assert asset.materials[0, 3] == pytest.approx(scene.roughness[0], abs=0.03)  # pixels this large widen a highlight

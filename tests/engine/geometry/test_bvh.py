import numpy as np
import pytest
from flashscan.engine.geometry import bvh as tree
from scipy.spatial.transform import Rotation


def cloud(count, rays=300):
    """A tree of random Gaussians, rays through it, and each pair's alpha and distance by brute force."""
    random = np.random.default_rng(count)
    side = 3 * count ** (1 / 3)
    centres = random.uniform(-side, side, (count, 3))
    centres = centres[tree.spatial_order(centres)]
    axes = Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
    sigmas, opacities = random.uniform(0.3, 2, (count, 3)), random.uniform(0.05, 0.6, count)
    origin = random.uniform(-side, side, (rays, 3))
    direction = random.normal(size=(rays, 3))
    direction[:6] = np.vstack([np.eye(3), -np.eye(3)])
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    length = random.uniform(0, 3 * side, rays)

    offset = np.einsum("rni,nij->rnj", centres - origin[:, None], axes) / sigmas
    heading = np.einsum("ri,nij->rnj", direction, axes) / sigmas
    peak = (offset * heading).sum(2) / (heading**2).sum(2)
    alpha = opacities * np.exp(-0.5 * ((offset - peak[..., None] * heading) ** 2).sum(2))
    ahead = np.einsum("rni,ri->rn", centres - origin[:, None], direction) > 0.5
    alpha *= (alpha > tree.FAINT) & (peak > 0.5) & (peak < length[:, None]) & ahead
    alpha *= np.minimum(1, 2.0 * np.abs(heading[..., 2]))
    table = np.column_stack([origin, direction, direction, np.full(rays, 0.5), length]).T
    return tree.build_bvh(centres, axes, sigmas, opacities, 2.0), np.ascontiguousarray(table, np.float32), alpha, peak


@pytest.mark.parametrize("count", [0, 1, 16, 17, 257, 5000])
def test_the_order_is_a_permutation_even_of_coincident_points(count):
    points = np.random.default_rng(0).integers(0, 4, (count, 3)).astype(float)
    assert sorted(tree.spatial_order(points)) == list(range(count))


@pytest.mark.parametrize("count", [1, 16, 17, 256, 257, 4200])
def test_transmittance_matches_brute_force(count):
    built, rays, alpha, _ = cloud(count)
    results = np.empty(rays.shape[1], np.float32)
    tree.walk_rays(built, rays, 0, results, np.empty(0, np.int64))
    assert results.min() < 0.97
    np.testing.assert_allclose(results, (1 - alpha).prod(1), atol=tree.DARK)


def test_a_gaussian_stops_rays_as_often_as_blending_weighs_it():
    built, rays, alpha, peak = cloud(300, rays=40)
    repeats = 2000
    distances, hits = np.empty(40 * repeats, np.float32), np.empty(40 * repeats, np.int64)
    tree.walk_rays(built, np.repeat(rays, repeats, 1), 7, distances, hits)
    for ray, (met, distance) in enumerate(zip(hits.reshape(40, -1), distances.reshape(40, -1), strict=True)):
        weights = alpha[ray] * np.where(peak[ray] < peak[ray][:, None], 1 - alpha[ray], 1).prod(1)
        np.testing.assert_allclose(np.bincount(met[met >= 0], minlength=300) / repeats, weights, atol=0.04)
        np.testing.assert_allclose(distance, np.where(met >= 0, peak[ray, met], rays[10, ray]), atol=1e-3)

import cv2
import numpy as np
import pytest
from flashscan.engine.sfm.features import Features, detect
from flashscan.engine.sfm.matching import Epipolar, in_company, match
from scipy.spatial.transform import Rotation


@pytest.fixture(scope="module")
def speckles():
    noise = np.random.default_rng(0).normal(size=(300, 300)).astype(np.float32)
    grey = 128 + 120 * sum(sigma * cv2.GaussianBlur(noise, (0, 0), sigma) for sigma in (2, 4))
    return np.dstack([grey.clip(0, 255).astype(np.uint8)] * 3)


@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_tilted_features_match_a_surface_that_has_turned_by_60_degrees(speckles, degrees):
    turn = cv2.getRotationMatrix2D((150, 150), degrees, 1) * [[0.5], [1]]
    aside = cv2.warpAffine(speckles, turn, (150, 300), flags=cv2.INTER_CUBIC)

    def misses(tilted):
        first, second = detect(speckles, None, tilted), detect(aside, None, tilted)
        here, there = match(first, second).T
        assert len(np.unique(first.positions[here], axis=0)) == len(here)
        return np.linalg.norm(
            (first.positions[here] - 0.5) @ turn[:, :2].T + turn[:, 2] + 0.5 - second.positions[there], axis=1
        )

    plain, tilted = misses(False), misses(True)
    assert (tilted < 2).sum() > 100 + 3 * (plain < 2).sum() and np.median(tilted) < 0.4


def test_a_stain_matches_by_its_hue_however_the_relief_is_shaded(speckles):
    stained = 130 + (speckles - 128.0) * [0.2, -0.1, 0]
    shadings = 0.5 + np.array([speckles[::-1], speckles[:, ::-1]]) / 255
    first, second = (detect(photo, None, tilted=True) for photo in (stained * shadings).astype(np.uint8))
    here, there = match(first, second).T
    assert (np.linalg.norm(first.positions[here] - second.positions[there], axis=1) < 1).sum() > 200


def test_a_plain_photo_has_no_features_and_no_matches(speckles):
    nothing = detect(np.full((40, 60, 3), 90, np.uint8), 100, tilted=True)
    assert nothing.positions.shape == (0, 2) and match(nothing, detect(speckles, 100)).shape == (0, 2)


def test_false_matches_have_no_company():
    rng = np.random.default_rng(0)
    first, second = rng.uniform(0, 1000, (2, 240, 2))
    first[:40] *= 0.3
    second[:40] = first[:40] @ [[0.7, 0.3], [-0.2, 1]] + 400
    kept = in_company(first, second)
    assert kept[:40].mean() > 0.9 and kept[40:].mean() < 0.08


@pytest.mark.parametrize("shift", [(-2, 0, 0.5), (0.3, 2, 0), (0, 0, -1)], ids=["aside", "up", "straight ahead"])
def test_a_repeating_pattern_matches_along_epipolar_lines_only(shift):
    rng, motion = np.random.default_rng(0), np.eye(4)
    motion[:3] = np.c_[Rotation.from_rotvec([0.1, 0.3, 0.2]).as_matrix(), shift]
    points = rng.uniform(-1, 1, (1000, 3)) + [0, 0, 4]
    rays = [seen / seen[:, 2:] for seen in (points, points @ motion[:3, :3].T + motion[:3, 3])]
    descriptors = np.tile(rng.integers(100, size=(200, 128), dtype=np.uint8), (5, 1))
    noise = rng.integers(6, size=(2, 1000, 128), dtype=np.uint8)
    photos = [Features(1000 * ray[:, :2], descriptors + x, (1, 1), False) for ray, x in zip(rays, noise, strict=True)]
    free, guided = match(*photos), match(*photos, Epipolar.of(*rays, motion, 1000))
    assert np.equal(*free.T).sum() < 100
    assert np.equal(*guided.T).sum() > 850 and np.equal(*guided.T).mean() > 0.98

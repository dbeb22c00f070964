import cv2
import numpy as np
import pytest
from flashscan.engine.texture.halos import UnsharpMask, edge_profiles, measure_sharpening


def discs(shadow=0):
    """√linear [H, W, 3], as a lens draws it. Each disc may have a dark rim, as a flash's shadow gives it."""
    fine = np.full((1600, 1600), 0.35, np.float32)
    for row in range(200, 1600, 400):
        for column in range(200, 1600, 400):
            cv2.circle(fine, (column, row), 120 + shadow, 0.2, -1)
            cv2.circle(fine, (column, row), 120, 0.7, -1)
    picture = cv2.resize(cv2.GaussianBlur(fine, (0, 0), 1.8), (400, 400), interpolation=cv2.INTER_AREA)
    return np.dstack([picture] * 3)


def sharpened(root, amount, radius):
    return root + amount * (root - cv2.GaussianBlur(root, (0, 0), radius))


def measured(root):
    noise = np.random.default_rng(0).normal(0, 0.003, root.shape).astype(np.float32)
    return measure_sharpening([edge_profiles((root + noise) ** 2)])


@pytest.mark.parametrize(("amount", "radius"), [(1.5, 1.0), (1.2, 2.0)])
def test_a_phones_halos_are_found_and_lessened(amount, radius):
    photo = sharpened(discs(), amount, radius)
    found = measured(photo)
    assert found.radius == pytest.approx(radius, rel=0.25)
    halo = 0.35 - np.sqrt(found.undone(photo**2).min())
    assert 0 <= halo < 0.5 * (0.35 - photo.min())


def test_the_true_mask_is_undone_whole():
    undone = UnsharpMask(1.5, 1.2).undone(sharpened(discs(), 1.5, 1.2) ** 2)
    assert np.abs(np.sqrt(undone) - discs()).max() < 0.003


@pytest.mark.parametrize("root", [discs(), discs(shadow=6), np.full((40, 40, 3), 0.5, np.float32), discs()[:1, :1]])
def test_a_photo_that_was_not_sharpened_is_left_alone(root):
    assert measured(root) is None

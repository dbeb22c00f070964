from dataclasses import replace

import numpy as np
import pytest
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.segmentation.appendages import find_appendages
from flashscan.engine.segmentation.unit_scene import UnitScene

KNOB = (0.5, 0.0, 0.55)


@pytest.fixture(scope="module")
def scene(handled):
    class Knobbed(handled):
        BALLS = ((0, 0, 0.4), 0.4, (0.1, 0.3, 0.5)), (KNOB, 0.16, (0.7, 0.5, 0.1))

    return Knobbed([(0, 25, 30 * step, 0) for step in range(12)], 200)


def appendages(scene, masked, paint=lambda x, y: np.nan * x):
    """The balls up to number `masked` are in the masks. `paint` is on the turntable, where it is a number."""
    views, rng = [], np.random.default_rng(0)
    for index, (camera, color, owner) in enumerate(zip(scene.cameras, scene.colors, scene.owners, strict=True)):
        rays = camera.pixel_rays()
        hits = camera.position - rays * camera.position[2] / np.minimum(rays[..., 2:], -1e-3)
        painted = paint(hits[..., :1], hits[..., 1:2])
        color = np.where((owner == 0)[..., None] & np.isfinite(painted), painted, color) * rng.uniform(0.7, 1.3, 3)
        views.append(View(f"{index}.jpg", camera, np.float16(color), np.float16((owner > 0) & (owner <= masked))))
    unit = UnitScene(Capture([replace(view, mask=None) for view in views], subject_moves=True), None)
    found = find_appendages(views, unit.hull_of(views, sides=(40, 60)), unit)
    return None if found is None else found.centres() * unit.unit + unit.origin


def test_a_knob_that_the_masks_lack_is_found_under_changing_exposure(scene):
    distances = np.linalg.norm(appendages(scene, 1) - KNOB, axis=1)
    assert distances.min() < 0.03 and distances.max() < 0.4


@pytest.mark.parametrize(
    "paint",
    [
        lambda x, y: np.where((np.abs(x + 0.5) < 0.25) & (np.abs(y) < 0.3), 0.8, np.nan),
        lambda x, y: np.where(np.hypot(x, y) < 1, 0.1 * np.exp(1.5 * np.sin(9 * x) * np.sin(9 * y)), np.nan),
    ],
    ids=["card", "patterned turntable"],
)
def test_neither_shadows_nor_what_lies_flat_is_taken_for_a_part(scene, paint):
    assert appendages(scene, 2, paint) is None

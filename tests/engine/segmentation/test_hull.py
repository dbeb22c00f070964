import numpy as np
import pytest
from flashscan.engine.geometry.layout import Plane
from flashscan.engine.segmentation.segment import Region, carve, with_jutting_parts

BODY, CAP = ((0.0, 0.0, 0.3), 0.3, (0.5, 0.5, 0.5)), ((0.0, 0.0, 0.68), 0.13, (0.3, 0.0, 0.0))


@pytest.mark.parametrize(("doubting", "kept"), [(3, True), (9, False)], ids=["a few photos", "half of them"])
def test_a_cap_stays_unless_many_photos_take_it_for_background(tabletop, doubting, kept):
    scene, body = tabletop(balls=(BODY, CAP)), tabletop(balls=(BODY,))
    doubts = [np.float32(owner == 0) for owner in (*body.owners[:doubting], *scene.owners[doubting:])]
    hull, generous = carve(scene.cameras, doubts, Region((Plane(np.array([0.0, 0, 1]), 0),), None), 110, None)
    grown = with_jutting_parts(hull, generous, scene.cameras, doubts)
    cap, room = (scene.owners[0] == 2) & (body.owners[0] == 0), scene.owners[0] == 0
    before, after = (each.silhouette(scene.cameras[0]) for each in (hull, grown))
    assert before[cap].mean() < 0.3 and (after[cap].mean() > 0.8 if kept else after[cap].mean() < 0.3)
    assert after[room].sum() < before[room].sum() + 0.2 * cap.sum()

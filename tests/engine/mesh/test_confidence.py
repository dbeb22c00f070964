"""The confidence of the ball and the ring, the advice that follows from it, and their part of the report."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from flashscan.engine.capture.views import Ground, View
from flashscan.engine.commands.sheet import draw_shape
from flashscan.engine.formats.errors import InputError
from flashscan.engine.geometry.triangles import Mesh, unit_vectors
from flashscan.engine.materials.refit import PackedViews
from flashscan.engine.mesh.anchors import Anchors
from flashscan.engine.mesh.build import ScanMesh, build_mesh, mesh_bytes, read_mesh
from flashscan.engine.mesh.confidence import Confidence, Verdict, measure_confidence
from flashscan.engine.mesh.viewpoints import Viewpoints, shape_warnings
from flashscan.engine.raster.cpu import rasterize
from scipy.spatial.transform import Rotation

UP = np.array([0.0, 0.0, 1.0])


def measured(scene, scan, calibrated, anchors=None):
    views, mesh = PackedViews(scene.model(), calibrated, rasterize, lambda share: None), scan.mesh
    basis = scene.nearest(mesh.vertices)[2]
    return measure_confidence(mesh, mesh, basis, scene.colors[basis], scene.model().bases, views, anchors)


def viewpoints_of(scan, calibrated, ground=None):
    views = [View(f"{index}.jpg", view.camera, None) for index, view in enumerate(calibrated)]
    return Viewpoints.of(scan.mesh, views, ground)


def advice(scan, confidence, calibrated, ground=None):
    return shape_warnings(scan.mesh, confidence, viewpoints_of(scan, calibrated, ground))


def ball_top(scene, scan):
    return np.linalg.norm(scan.mesh.vertices - scene.ball - scene.radius * UP, axis=1) < 0.2


@pytest.fixture(scope="module")
def with_a_hollow(scene, calibrated):
    """Photos in which the ball's top is a dish, and so brightest where the ball would be dark."""
    views = []
    for view in calibrated:
        camera = view.camera
        rays, start = unit_vectors(camera.pixel_rays()), camera.position - scene.ball
        reach = (rays @ start) ** 2 - start @ start + scene.radius**2
        normal = (start + rays * (-rays @ start - np.sqrt(reach.clip(0)))[..., None]) / scene.radius
        dish, ball = (-(rays * normal * flip).sum(-1) for flip in ((-1, -1, 1), 1))
        gain = np.where((reach > 0) & (normal[..., 2] > 0.7), dish.clip(0.1) / ball.clip(0.1), 1)
        views.append(replace(view, direct=view.direct * view.direct.new_tensor(gain)))
    return views


def test_a_good_scan_is_confirmed_but_for_its_underside_and_does_not_warn(scan, calibrated):
    verdicts, rise = scan.confidence.verdicts, scan.mesh.normals[:, 2]
    assert (verdicts[rise > 0.3] == Verdict.CONFIRMED).mean() > 0.8
    assert (verdicts[rise < -0.95] == Verdict.UNSEEN).all()
    shares = scan.confidence.shares(scan.mesh)
    assert sum(shares.values()) == pytest.approx(1) and shares["confirmed"] > 0.6 and shares["unexplained"] < 0.1
    assert advice(scan, scan.confidence, calibrated) == []


def test_a_small_face_budget_is_no_wrong_shape(scene, packed, calibrated):
    coarse = build_mesh(scene.model(), packed, 300)
    assert advice(coarse, coarse.confidence, calibrated) == []


def test_two_photos_confirm_nothing(scene, scan, calibrated):
    confidence = measured(scene, scan, calibrated[-2:])
    assert confidence.seeing.max() == 2 and (confidence.verdicts == Verdict.UNSEEN).all()


def test_a_filled_hollow_is_unexplained_and_asks_for_photos_from_above(scene, scan, with_a_hollow):
    confidence = measured(scene, scan, with_a_hollow)
    assert (confidence.verdicts[ball_top(scene, scan)] == Verdict.UNEXPLAINED).mean() > 0.6
    (warning,) = advice(scan, confidence, with_a_hollow)
    assert "do not match" in warning and "from above" in warning


@pytest.mark.parametrize(("pixels_off", "verdict"), [(0, Verdict.CONFIRMED), (3, Verdict.UNEXPLAINED)])
def test_a_pattern_confirms_the_surface_that_it_lies_on(scene, scan, with_a_hollow, pixels_off, verdict):
    mesh, count = scan.mesh, len(scan.mesh.vertices)
    anchors = Anchors(mesh.vertices + pixels_off * scene.pixel * mesh.normals, np.ones(count), np.full(count, 5.0))
    assert np.median(measured(scene, scan, with_a_hollow, anchors).verdicts[ball_top(scene, scan)]) == verdict


def test_a_side_without_photos_is_named_from_the_nearest_one(scene, scan, calibrated):
    front = [view for view in calibrated if view.camera.position[1] < -0.5]
    (warning,) = advice(scan, measured(scene, scan, front), front, Ground(UP, -0.45, np.ones(3)))
    assert warning.startswith("Too few photos")
    degrees, way, name = re.search(r"(\d+)° further round to the (left|right).*? than (\d+).jpg", warning).groups()
    camera = front[int(name)].camera
    turn = Rotation.from_euler("z", int(degrees), degrees=True)
    ends = turn.apply(camera.position), turn.inv().apply(camera.position)
    end = (max if way == "right" else min)(ends, key=lambda end: end @ camera.rotation[0])
    assert unit_vectors(end[:2])[1] > 0.7


def test_photos_from_high_above_alone_ask_for_lower_ones(scene, scan, calibrated):
    high = calibrated[-6:]
    (warning,) = advice(scan, measured(scene, scan, high), high, Ground(UP, -0.45, np.ones(3)))
    assert "lower down" in warning and "higher" not in warning


def test_up_is_the_sky_of_portrait_photos_too(scan, calibrated):
    quarter = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    cameras = [replace(view.camera, world_to_camera=quarter @ view.camera.world_to_camera) for view in calibrated]
    views = [View("a.jpg", camera, None, up=(1.0, 0.0)) for camera in cameras]
    assert Viewpoints.of(scan.mesh, views, None).axes[2] == pytest.approx(UP, abs=0.05)


def test_the_stored_mesh_keeps_its_confidence(scene, scan, tmp_path):
    (path := tmp_path / "mesh.npz").write_bytes(mesh_bytes(scan))
    stored = read_mesh(path, scene.model()).confidence
    np.testing.assert_array_equal([stored.seeing, stored.agreeing], [scan.confidence.seeing, scan.confidence.agreeing])
    path.write_bytes(mesh_bytes(replace(scan, confidence=Confidence(stored.seeing, stored.seeing + 1))))
    with pytest.raises(InputError, match="is damaged"):
        read_mesh(path, scene.model())
    with np.load(io.BytesIO(mesh_bytes(scan))) as arrays:
        np.savez(path, **{name: arrays[name] for name in arrays if name not in ("seeing", "agreeing")})
    with pytest.raises(InputError, match="damaged.*--redo mesh"):
        read_mesh(path, scene.model())


def test_the_sheet_shows_the_unseen_underside_in_blue(scan, calibrated):
    part = np.asarray(draw_shape(scan, viewpoints_of(scan, calibrated), []), int)[30:270]
    *_, above, below = np.array_split(part[..., 2] - part[..., 0] > 60, 5, axis=1)
    assert below.mean() > 0.05 > 10 * above.mean()


def test_only_small_pieces_that_no_photo_confirms_are_dropped():
    radii, confirmed = (1.0, 0.1, 0.1, 0.5), (1, 0, 1, 0)
    balls = [trimesh.creation.icosphere(1, radius).apply_translation((3 * n, 0, 0)) for n, radius in enumerate(radii)]
    whole = trimesh.util.concatenate(balls)
    agreeing = np.repeat(confirmed, 42) * 5
    mesh = Mesh(np.array(whole.vertices), np.array(whole.faces))
    kept = ScanMesh(mesh, np.repeat(np.arange(4), 80), Confidence(agreeing + 1, agreeing)).without_floaters()
    assert np.unique(kept.face_basis).tolist() == [0, 2, 3]
    assert kept.confidence.agreeing.tolist() == [5] * 84 + [0] * 42
    assert np.array_equal(np.rint(kept.mesh.vertices[kept.mesh.faces[:, 0], 0] / 3), kept.face_basis)

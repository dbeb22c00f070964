import numpy as np
import pytest
from flashscan.engine.capture.views import Capture
from flashscan.engine.geometry.triangles import Mesh, unit_vectors
from flashscan.engine.mesh.anchors import Anchors, find_anchors, sunk_depths, without_dents
from flashscan.engine.mesh.contours import Contours, find_contours
from flashscan.engine.mesh.refine import refine
from flashscan.engine.stereo.pictures import Pictures


def dented(scene):
    """The ball with waves of 0.7 pixels, and the vertices that the photos see well."""
    vertices = scene.mesh.vertices
    waves = 0.7 * scene.pixel * np.sin(12 * vertices[:, :1])
    return scene.mesh.moved(vertices + unit_vectors(vertices) * waves), vertices[:, 2] > 0.1


def test_a_pattern_puts_the_mesh_back_although_its_normals_are_wrong(still):
    scene = still("ball", "grained")
    mesh, seen = dented(scene)
    anchors = find_anchors(mesh, Pictures.read(Capture(scene.views), scene.pixel), scene.pixel)
    assert np.median(anchors.agreeing[seen]) >= 8
    refined = refine(mesh, mesh.normals, np.ones(len(seen)), [], anchors, scene.pixel)
    before, after = (np.abs(scene.distance(x.vertices[seen])).mean() / scene.pixel for x in (mesh, refined))
    assert before > 0.4 and after < 0.2


def test_shading_and_highlights_anchor_nothing(still):
    scene = still("ball", "shiny")
    mesh, seen = dented(scene)
    anchors = find_anchors(mesh, Pictures.read(Capture(scene.views), scene.pixel), scene.pixel)
    assert (anchors.precision[seen] > 0).mean() < 0.02


def test_the_photos_edges_give_a_plain_ball_its_size(still):
    scene = still("ball", "shiny")
    thin = scene.mesh.moved(scene.mesh.vertices * (1 - 1.5 * scene.pixel / 0.8))
    contours = find_contours(thin, Pictures.read(Capture(scene.views), scene.pixel), scene.pixel)
    refined = refine(thin, thin.normals, np.ones(len(thin.vertices)), [], None, scene.pixel, contours)
    assert np.median(scene.errors(thin)) > 1.4 and np.median(scene.errors(refined)) < 0.8


@pytest.mark.parametrize("sunk", [0, 0.8])
def test_a_pattern_that_seems_to_lie_below_the_outline_does_not_shrink_the_mesh(still, sunk):
    scene = still("ball", "grained")
    ball, everywhere = scene.mesh, np.ones(len(scene.mesh.vertices))
    anchors = Anchors(ball.vertices * (1 - sunk * scene.pixel / 0.8), 1e9 * everywhere, 9 * everywhere)
    contours = Contours(ball.vertices, everywhere, 0 * everywhere)
    refined = refine(ball, ball.normals, everywhere, [], anchors, scene.pixel, contours)
    assert np.median(scene.errors(refined)) < 0.1


def test_a_rim_gets_more_votes_than_a_wall(still):
    scene = still("cup", "printed")
    rim = find_contours(scene.mesh, Pictures.read(Capture(scene.views), scene.pixel), scene.pixel).rim
    radius, height = np.hypot(*scene.mesh.vertices.T[:2]), scene.mesh.vertices[:, 2]
    assert np.median(rim[(radius > 0.78) & (height > 0.48)]) > 0.3 > 0.05 > np.median(rim[np.abs(height) < 0.3])


def test_a_dent_is_ironed_out_only_if_the_photos_do_not_have_it(still):
    scene = still("ball", "grained")
    vertices, pictures = scene.mesh.vertices, Pictures.read(Capture(scene.views), scene.pixel)
    depth = 5 * np.exp(-np.square(vertices - [0.4, 0, 0.69]).sum(1) / 0.1**2)
    pitted = scene.mesh.moved(vertices * (1 - depth[:, None] * scene.pixel / 0.8))
    for given, ironed in ((pitted, scene.mesh), (scene.mesh, pitted)):
        assert scene.errors(without_dents(given, ironed, pictures, scene.pixel)[0]).max() < 2.5  # of 5


def test_outlines_that_span_a_saddle_do_not_fatten_it_and_each_object_has_its_own_depth(still):
    ball = still("ball", "grained").mesh
    count = len(ball.vertices)
    pair = Mesh(np.r_[ball.vertices, ball.vertices + 2], np.r_[ball.faces, ball.faces + count])
    above = np.r_[np.where(np.abs(ball.vertices[:, 2]) < 0.25, 1.2, 0.3), np.zeros(count)]
    sunk = sunk_depths(pair, above, np.full(2 * count, 0.1))
    assert sunk[:count] == pytest.approx(0.3, abs=0.02) and not sunk[count:].any()

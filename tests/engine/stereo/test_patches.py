import numpy as np
from flashscan.engine.capture.views import Capture
from flashscan.engine.geometry.triangles import unit_vectors
from flashscan.engine.mesh.anchors import find_anchors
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

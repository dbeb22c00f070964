from dataclasses import replace

import cv2
import numpy as np
import pytest
from flashscan.engine.capture.reading import no_progress, open_capture
from flashscan.engine.cli import SAMPLE
from flashscan.engine.commands import reconstruct
from flashscan.engine.commands.job import Job
from flashscan.engine.commands.previews import preview_points
from flashscan.engine.commands.running import run_job
from flashscan.engine.commands.tracker import Tracker
from flashscan.engine.formats.preview import read_preview
from flashscan.engine.formats.quaternions import quaternion_axes
from flashscan.engine.formats.settings import Settings
from flashscan.engine.geometry.layout import framed_sphere


def cameras_of(inventory):
    return [shot.pose.lens_for(shot.photo.size).pinhole(shot.pose.world_to_camera) for shot in inventory.shots]


def test_the_sparse_points_show_the_subject_without_the_room(tmp_path):
    inventory = open_capture(SAMPLE, tmp_path, no_progress)
    centre, radius = framed_sphere(cameras_of(inventory))
    outwards = np.random.default_rng(0).normal(size=(2000, 3))
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    inventory.points = centre + radius * np.concatenate([0.5 * outwards, 9 * outwards[:500]])

    job = Job(SAMPLE, tmp_path, Settings(), preview=True)
    for quiet in (replace(job, preview=False), replace(job, redo="mesh")):
        preview_points(quiet, inventory)
        assert read_preview(tmp_path) is None
    preview_points(job, inventory)
    preview = read_preview(tmp_path)
    assert preview.sparse and np.allclose(preview.positions, inventory.points[:2000], atol=1e-5)
    normals = np.transpose(quaternion_axes(*preview.rotations.T)[2])
    assert np.abs((normals * outwards).sum(1)).min() > 0.9


def test_the_hull_shows_before_stereo_where_the_subject_is(tmp_path, monkeypatch):
    previews = []

    def stereo(*_):
        previews.append(read_preview(tmp_path))
        raise KeyboardInterrupt

    monkeypatch.setattr(reconstruct, "measure_shape", stereo)
    with pytest.raises(KeyboardInterrupt):
        run_job(Job(SAMPLE, tmp_path, Settings(preset="draft"), preview=True), Tracker())
    assert not previews[0].sparse and len(previews[0].positions) > 1000
    inventory = open_capture(SAMPLE, tmp_path, no_progress)
    x, y = cameras_of(inventory)[0].project(previews[0].positions)[0].astype(int).T
    covered = cv2.dilate(cv2.imread(str(inventory.shots[0].photo.path), cv2.IMREAD_UNCHANGED)[..., 3], np.ones((5, 5)))
    assert (covered[y, x] > 0).mean() > 0.99

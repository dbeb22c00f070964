from dataclasses import replace

import numpy as np
import trimesh
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.geometry.triangles import Mesh
from flashscan.engine.stereo.adjustment import Corrections
from flashscan.engine.stereo.shape import MeasuredShape
from flashscan.tests.engine.fit.conftest import Balls


def measured_balls(backend, photos=5):
    """Photographs of three balls, with their true surface in place of stereo's."""
    balls = Balls()
    scene = WorkingScene.of(balls.capture(photos, gains=np.ones((photos, 3))), backend)
    parts = [trimesh.creation.icosphere(3, balls.radius).apply_translation(centre) for centre in balls.centres]
    whole = trimesh.util.concatenate(parts)
    mesh = Mesh((np.array(whole.vertices) - scene.origin) / scene.unit, np.array(whole.faces))
    trust = np.ones(len(mesh.vertices), np.float32)
    shape = MeasuredShape(mesh, trust, Corrections.none(photos), np.zeros(photos, bool), np.zeros(3))
    return replace(scene, shape=shape)

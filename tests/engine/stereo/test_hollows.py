import numpy as np
from flashscan.engine.geometry.volume import Volume
from flashscan.engine.stereo.hollows import Hollow, Hollows
from flashscan.engine.stereo.options import STEREO


def test_a_hollow_keeps_its_floor_above_a_measured_dent_in_the_underside():
    x, y, z = np.mgrid[-34:35, -34:35, -4:45].astype(np.float32)
    drum, dent = np.maximum(np.hypot(x, y) - 30, np.abs(z - 20) - 20), 12 - np.hypot(np.hypot(x, y), z)
    low = np.array([-34.0, -34, -4])
    hull, solid = (Volume(low, 1.0, distance.clip(-3, 3)) for distance in (drum, np.maximum(drum, dent)))
    mesh = solid.surface()
    lid = (mesh.vertices[:, 2] > 39) & (np.hypot(*mesh.vertices[:, :2].T) < 25)
    cup = Hollows(solid, hull, mesh, lid, ~lid, np.array([0.0, 0, 1]), 0.0, STEREO).carved(Hollow(1.0))
    inside, floor = cup.at(np.array([[0.0, 0, 25], [0, 0, 13.5]]))
    assert inside > 0 > floor

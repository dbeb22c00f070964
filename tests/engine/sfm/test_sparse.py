from dataclasses import replace

import numpy as np
import pytest
from flashscan.engine.sfm.sparse import Sparse


def model_of(*tracks):
    """Each track is the photos that show some points, and how many. The last of five photos has no pose."""
    shown = [photos for photos, count in tracks for _ in range(count)]
    observations = np.array([(point, photo, 0) for point, photos in enumerate(shown) for photo in photos])
    return replace(Sparse.unposed(5), groups=np.array([0, 0, 0, 0, -1]), observations=observations)


@pytest.mark.parametrize(
    ("tracks", "doubtful"),
    [
        ([((0, 1, 2), 300), ((2, 3), 200), ((1, 2, 3), 5)], [3]),
        ([((0, 1, 2), 300), ((1, 2, 3), 25)], []),
        ([((0, 1, 2), 15), ((1, 2, 3), 5)], []),
    ],
    ids=["many points but with one other photo", "few but enough", "a plain subject"],
)
def test_a_pose_needs_points_that_two_other_photos_show(tracks, doubtful):
    assert model_of(*tracks).unconfirmed().tolist() == doubtful


def test_nothing_is_doubtful_without_poses():
    assert not len(Sparse.unposed(3).unconfirmed())

import numpy as np
import pytest
from flashscan.engine.geometry.rounds import find_rounds, round_up
from flashscan.engine.geometry.turntable import find_circles, guess_poses

UP = (0.0, -1.0)


def cameras_of(handled, shots):
    return list(handled(shots, width=8).cameras)


def by_hand(tilt, height=30):
    jitter = np.random.default_rng(tilt + height).normal(0, 3, (16, 2))
    return [(22 * step + turn, height + rise, 0, tilt) for step, (turn, rise) in enumerate(jitter)]


def test_each_way_of_standing_is_one_round_however_often_it_returns(handled):
    cameras = cameras_of(handled, by_hand(0) + by_hand(0, 60) + by_hand(180) + by_hand(90) + by_hand(0, 10))
    numbers, moves = find_rounds(cameras, np.tile(UP, (80, 1)), None, False)
    assert moves and np.mean(numbers == np.repeat([0, 0, 1, 2, 0], 16)) > 0.97
    assert round_up(cameras[32:48], np.tile(UP, (16, 1)), None) == pytest.approx([0, 0, -1], abs=0.02)


def test_a_walk_is_one_round_even_if_some_photos_lie_on_their_side(handled):
    cameras, ups = cameras_of(handled, by_hand(0) + by_hand(0, 50) + by_hand(0, 85)), np.tile(UP, (48, 1))
    ups[16:32] = 1, 0
    numbers, moves = find_rounds(cameras, ups, None, False)
    assert not moves and not numbers.any()
    assert not find_circles({index: camera.world_to_camera for index, camera in enumerate(cameras)})


def test_missing_photos_of_a_tripod_are_guessed_up_to_a_whole_turn(handled):
    shots = [(0, 20, 20 * step, 0) for step in range(18)] + [(0, 50, -20 * step, 90) for step in range(20)]
    true = [camera.world_to_camera for camera in cameras_of(handled, shots)]
    missing = {3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 17, 25, 34, 35, 36, 37}
    guesses = guess_poses({index: pose for index, pose in enumerate(true) if index not in missing}, len(true))
    assert set(guesses) == missing - {36, 37}
    for index, (pose, _) in guesses.items():
        assert pose == pytest.approx(true[index], abs=1e-6)

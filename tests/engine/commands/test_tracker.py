from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from flashscan.engine.commands.displays import finish_of, placed_photos
from flashscan.engine.commands.job import Job
from flashscan.engine.commands.progress_shares import MESHING_IN_STEPS, fit_hooks
from flashscan.engine.commands.tracker import Tracker
from flashscan.engine.formats.errors import InputError
from flashscan.engine.formats.progress import Progress, read_progress
from flashscan.engine.formats.settings import Settings


def test_time_left_ignores_start_up_and_the_steps_before_a_resume(tmp_path):
    clock, file = SimpleNamespace(now=0.0), tmp_path / "progress.json"
    with Tracker(file, lambda: clock.now) as tracker:
        advance = tracker.stage("Fitting", 0.8)
        clock.now = 100
        advance(0.5)
        assert read_progress(file) == Progress("running", "Fitting", 0.4, None)
        clock.now = 110
        advance(0.75)
        assert read_progress(file).seconds_left == pytest.approx(20)
        advance(0.1)
        tracker.stage("Meshing", 0.5)(1.0)
        assert tracker.progress.fraction == pytest.approx(0.8)
    assert tracker.seconds["Fitting"] == 110
    assert read_progress(file) == Progress("done", "Done", 1.0, 0.0)


def test_what_was_found_stays_in_every_later_message(tmp_path):
    with Tracker(tmp_path / "progress.json") as tracker:
        tracker.announce(placed_photos(57, 3))
        tracker.stage("Fitting", 0.8)
        assert read_progress(tracker.file).found == "60 photos, 57 placed"
    assert read_progress(tracker.file).found == "60 photos, 57 placed" and placed_photos(9, 0) == "9 photos, all placed"


def test_an_interrupt_cancels(tmp_path):
    with pytest.raises(KeyboardInterrupt), Tracker(tmp_path / "progress.json"):
        raise KeyboardInterrupt
    assert read_progress(tmp_path / "progress.json").state == "cancelled"


def test_an_unforeseen_error_reaches_the_reader(tmp_path):
    with pytest.raises(RuntimeError), Tracker(tmp_path / "progress.json"):
        raise RuntimeError("out of luck")
    progress = read_progress(tmp_path / "progress.json")
    assert progress.state == "failed" and "out of luck" in progress.message


def test_a_file_of_the_users_is_not_taken_for_progress(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a progress file"), Tracker(tmp_path / "notes.txt"):
        pass
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("steps", [200, 4500])
def test_time_left_holds_through_compiling_and_the_cheap_early_steps(steps):
    clock = SimpleNamespace(now=0.0)
    tracker = Tracker(None, lambda: clock.now)
    after_step = fit_hooks(Job(Path("capture"), Path("out"), Settings(steps=steps)), tracker).after_step
    advance = partial(after_step, recipe=None)
    assert tracker.progress.stage.startswith("Preparing")
    costs = [0.1 if step < 0.4 * steps else 0.3 for step in range(steps)]
    for step, cost in enumerate(costs):
        clock.now += cost + (30 if step in (0, 20) else 0)
        advance((step + 1) / steps)
        if step >= 20:
            left = sum(costs[step + 1 :]) + MESHING_IN_STEPS * 0.3
            assert tracker.progress.seconds_left == pytest.approx(left, rel=0.15)


def test_a_roughness_that_varies_is_given_from_its_usual_value_to_its_peak():
    even = {"roughness": 1.0, "metallic": 0.0}
    assert finish_of(even) == finish_of(even | {"usual_roughness": 0.99}) == "roughness 1.00, metallic 0.00"
    assert finish_of(even | {"usual_roughness": 0.57}) == "roughness 0.57 to 1.00, metallic 0.00"

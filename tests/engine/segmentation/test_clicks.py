"""Corrections on three balls that brought their true masks, or masks with a known fault."""

from dataclasses import replace

import numpy as np
import pytest
from flashscan.engine.capture.reading import no_progress
from flashscan.engine.formats.corrections import Box, Click, Corrections
from flashscan.engine.formats.errors import InputError
from flashscan.engine.geometry.hull import signed_distance
from flashscan.engine.segmentation import pretrained, weights
from flashscan.engine.segmentation.clicks import corrector, masking, parts
from flashscan.engine.segmentation.clicks.corrector import Corrector, leave_out
from flashscan.engine.segmentation.clicks.spots import upright_to_sensor
from flashscan.engine.segmentation.mask_files import MaskFile
from PIL import Image

needs_segmenter = pytest.mark.skipif(not weights.find_weights(), reason="`flashscan install-segmenter` has not run")
RED, BLACK, BLUE = 1, 2, 3
BALLS = (
    ((0.35, 0.0, 0.3), 0.3, (0.6, 0.1, 0.08)),
    ((-0.35, 0.35, 0.22), 0.22, (0.02, 0.02, 0.025)),
    ((-0.05, -0.25, 0.2), 0.2, (0.05, 0.15, 0.6)),  # It touches the red one.
)


@pytest.fixture(scope="module", autouse=True)
def small_effort():
    with pytest.MonkeyPatch.context() as patch:
        for module in (masking, parts):
            patch.setattr(module, "CLICKS", replace(module.CLICKS, hull_sides=(40, 56), asked_photos=1))
        patch.setattr(pretrained, "OPTIONS", replace(pretrained.OPTIONS, pretrained_side=256))
        yield


@pytest.fixture(scope="module")
def scene(tabletop):
    return tabletop(count=14, balls=BALLS)


def correcting(scene, folder, masks=None, segmenter=False, derived=False, keep_ground=False):
    whole = scene.capture()
    masks = np.array(scene.owners) > 0 if masks is None else masks
    views = [
        replace(view, color=view.color * mask[..., None], mask=mask.astype(np.float16))
        for view, mask in zip(whole.views, masks, strict=True)
    ]
    for view in views if derived else ():
        MaskFile(folder / "masks", view).write(view.mask, "a fingerprint")
    made = Corrector(replace(whole, views=views), lambda: whole, folder, derived=derived, keep_ground=keep_ground)
    if not segmenter:
        made.outliner.segmenter = None
    return made


def click(scene, subject, region):
    """In the photo that shows most of the `region` [V, H, W]."""
    index = int(region.sum((1, 2)).argmax())
    row, column = np.unravel_index(signed_distance(np.pad(region[index], 1))[1:-1, 1:-1].argmax(), region[0].shape)
    return Click(subject, f"set/{index:02}.jpg", ((column + 0.5) / 200, (row + 0.5) / 150))


def apply(made, *clicks, box=None):
    capture, problems = made.apply(Corrections(clicks, box=box), no_progress)
    return np.array([view.mask > 0.5 for view in capture.views]), capture, problems


def covered(scene, masks):
    """Of the table, and of each ball."""
    return [masks[np.array(scene.owners) == owner].mean() for owner in range(4)]


@pytest.mark.parametrize(
    ("ball", "segmenter"), [(BLACK, False), (BLUE, False), pytest.param(BLUE, True, marks=needs_segmenter)]
)
def test_one_click_takes_a_ball_out_of_every_mask(scene, tmp_path, ball, segmenter):
    owners = np.array(scene.owners)
    masks, capture, problems = apply(
        correcting(scene, tmp_path, segmenter=segmenter), click(scene, False, owners == ball)
    )
    known = np.array([np.ones(owners[0].shape, bool) if view.valid is None else view.valid for view in capture.views])
    assert not problems and masks[owners == ball].mean() < 0.1
    assert masks[(owners > 0) & (owners != ball)].mean() > 0.95
    assert (owners[~known] == ball).mean() > 0.6  # Where it stood before the others, nothing is known of them.
    assert not capture.views[0].color[capture.views[0].mask == 0].any()


@pytest.mark.parametrize("segmenter", [False, pytest.param(True, marks=needs_segmenter)])
def test_one_click_brings_a_missed_ball_into_every_mask(scene, tmp_path, segmenter):
    owners = np.array(scene.owners)
    made = correcting(scene, tmp_path, np.isin(owners, (RED, BLACK)), segmenter)
    masks, capture, problems = apply(made, click(scene, True, owners == BLUE))
    table, *balls = covered(scene, masks)
    assert not problems and min(balls) > 0.85 and table < 0.006
    view, blue = capture.views[5], (owners[5] == BLUE) & (capture.views[5].mask == 1)
    assert view.color[blue] == pytest.approx(scene.colors[5][blue], abs=2e-3) and view.added[blue].all()


def test_clicks_in_space_remove_and_bring_back(scene, tmp_path):
    made, top = correcting(scene, tmp_path), (-0.35, 0.35, 0.42)
    masks, _, problems = apply(made, Click(False, point=top))
    assert not problems and covered(scene, masks)[1:] == pytest.approx([1, 0, 1], abs=0.07)
    masks, _, problems = apply(made, Click(False, point=top), Click(True, point=top))
    assert not problems and covered(scene, masks)[BLACK] > 0.99
    missed = correcting(scene, tmp_path, np.isin(scene.owners, (RED, BLUE)))
    assert covered(scene, apply(missed, Click(True, point=top))[0])[BLACK] > 0.8


def test_table_that_all_masks_hold_goes_and_the_ball_on_it_stays(scene, tmp_path):
    owners, skirts = np.array(scene.owners), []
    for camera in scene.cameras:
        rays = camera.pixel_rays()
        hits = camera.position + rays * (-camera.position[2] / rays[..., 2])[..., None]
        skirts.append(np.hypot(hits[..., 0] - 0.6, hits[..., 1]) < 0.3)
    skirts = np.array(skirts) & (owners == 0)
    masks, _, problems = apply(correcting(scene, tmp_path, skirts | (owners > 0)), click(scene, False, skirts))
    assert not problems and masks[skirts].mean() < 0.4 and masks[owners > 0].mean() > 0.95


def test_a_blot_and_a_gap_in_one_mask_are_mended(scene, tmp_path):
    true = np.array(scene.owners) > 0
    blot, gap = np.zeros((2, *true.shape), bool)
    blot[2, 120:140, 10:40], gap[4] = True, signed_distance(scene.owners[4] == RED) > 8
    masks, _, problems = apply(
        correcting(scene, tmp_path, true & ~gap | blot), click(scene, False, blot), click(scene, True, gap)
    )
    assert not problems and not masks[blot].any() and masks[gap].all() and (masks != true).mean() < 1e-3


def test_a_turned_box_keeps_what_an_upright_one_could_not_part(scene, tmp_path):
    made, along_red_and_black = correcting(scene, tmp_path), Box((0.05, 0.2, 0.3), (1.6, 0.66, 0.8), (0, 0, -26.6))
    masks, capture, _ = apply(made, box=along_red_and_black)
    _, red, black, blue = covered(scene, masks)
    assert red > 0.93 and black > 0.93 and blue < 0.25 and along_red_and_black.holds(capture.points).all()
    assert covered(scene, apply(made, box=replace(along_red_and_black, rotation=(0, 0, 26.6)))[0])[BLACK] < 0.7
    with pytest.raises(InputError, match="box: holds nothing"):
        apply(made, box=Box((5, 5, 5), (1, 1, 1)))


def test_a_click_that_cannot_be_followed_says_so_and_changes_nothing(scene, tmp_path):
    clicks = Click(True, "set/03.jpg", (0.1, 0.9)), Click(False, "other.jpg", (0.5, 0.5)), Click(True, point=(50, 0, 0))
    masks, _, problems = apply(correcting(scene, tmp_path), *clicks)
    assert np.array_equal(masks, np.array(scene.owners) > 0)
    assert problems[0].startswith("Click 1, in set/03.jpg, was not followed. That spot lies flat on the table")
    assert "no photo of that name" in problems[1] and "Too few photos show" in problems[2]
    outside = apply(correcting(scene, tmp_path), Click(True, point=BALLS[1][0]), box=Box(BALLS[0][0], (0.7, 0.7, 0.7)))
    assert outside[2] == ["Click 1 was not followed. It lies outside the box."]


def test_files_show_the_correction_until_it_is_undone_and_a_painted_one_stays(scene, tmp_path, monkeypatch):
    owners = np.array(scene.owners)
    (tmp_path / "masks/set").mkdir(parents=True)
    black, painted = click(scene, False, owners == BLACK), tmp_path / "masks/set/00.jpg.png"
    Image.fromarray(np.uint8(owners[0] > 0) * 255).save(painted)
    made = correcting(scene, tmp_path, derived=True)
    before = {path: path.read_bytes() for path in painted.parent.iterdir()}
    masks = apply(made, black)[0]
    assert np.array_equal(masks[0], owners[0] > 0) and painted.read_bytes() == before[painted]
    assert np.array_equal(np.array(Image.open(painted.with_name("05.jpg.png"))) > 127, masks[5])
    assert masks[1:][owners[1:] == BLACK].mean() < 0.1

    with monkeypatch.context() as patch:  # A later run takes the very masks that were reviewed.
        patch.setattr(corrector, "remove", None)
        assert np.array_equal(apply(correcting(scene, tmp_path, derived=True), black)[0], masks)
    apply(made)
    assert before == {path: path.read_bytes() for path in painted.parent.iterdir()}


def test_a_kept_table_does_not_bring_back_what_stood_on_it(scene, tmp_path):
    made = correcting(scene, tmp_path, derived=True, keep_ground=True)
    table, red, _, blue = covered(scene, apply(made, click(scene, False, np.array(scene.owners) == BLUE))[0])
    assert table > 0.1 and red > 0.95 and blue < 0.1


def test_photos_are_left_out_by_any_clear_name(scene):
    capture = scene.capture()
    names = [view.name for view in capture.views]
    rest, problems = leave_out(capture, ["set/01.jpg", "SET\\02.JPG", "03.jpg", "3.jpg"], names)
    assert [view.name for view in rest.views] == names[:1] + names[4:] and (rest.set_aside, rest.left_out) == (3, 0)
    assert problems == ["Not left out, as the capture has no such photo: 3.jpg."]
    with pytest.raises(InputError, match="leaves only 2 photos"):
        leave_out(capture, names[2:], names)


@pytest.mark.parametrize(("up", "top_left"), [((0, -1), (0, 0)), ((1, 0), (1, 0)), ((0, 1), (1, 1)), ((-1, 0), (0, 1))])
def test_a_click_counts_in_the_upright_photo(scene, up, top_left):
    view = replace(scene.capture().views[0], up=up)
    assert upright_to_sensor(view) @ [0, 0, 1] == pytest.approx([*top_left, 1])


def test_a_click_follows_a_subject_that_turned_and_was_flipped(handled, tmp_path):
    scene = handled([(0, 25, 60 * step + tilt / 3, tilt) for tilt in (0, 90) for step in range(6)], 200, pattern=0)
    owners, whole = np.array(scene.owners), replace(scene.capture(), points=None, subject_moves=True)
    for index, view in enumerate(whole.views):
        view.round = index // 6
    scene.capture = lambda: whole
    masks, _, problems = apply(correcting(scene, tmp_path), click(scene, False, owners == 3))
    assert not problems and masks[owners == 1].mean() > 0.9
    assert all(masks[own][owners[own] == 3].mean() < 0.25 for own in (np.s_[:6], np.s_[6:]))

import shutil
from dataclasses import replace

import numpy as np
import pytest
from flashscan.engine.formats.errors import InputError
from flashscan.engine.segmentation import classifier, segment, subject
from PIL import Image

RED_BALL = (0.0, -0.33, -0.1, 0.7, 0.33, 0.7)


@pytest.fixture(scope="module", autouse=True)
def small_effort():
    with pytest.MonkeyPatch.context() as patch:
        for module in (segment, classifier):
            patch.setattr(module, "OPTIONS", replace(module.OPTIONS, grid_sides=(50, 50, 60, 70), examples=8000))
        yield


@pytest.fixture(scope="module")
def scene(tabletop):
    return tabletop(count=14)


@pytest.fixture(scope="module")
def found(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    return find(scene.capture(), folder), folder


def find(capture, folder, keep_ground=False, box=None, **more):
    return subject.find_subject(capture, folder, keep_ground=keep_ground, box=box, progress=lambda *_: None, **more)


def masks(capture):
    return np.array([view.mask > 0.5 for view in capture.views])


def overlap(first, second):
    return (first & second).sum() / (first | second).sum()


def test_finds_bright_dark_and_camouflaged_balls_without_the_table(scene, found):
    capture, _ = found
    owners = np.array(scene.owners)
    assert overlap(masks(capture), owners > 0) > 0.9
    bright, dark, camouflaged = (masks(capture)[owners == ball].mean() for ball in (1, 2, 3))
    assert bright > 0.95 and dark > 0.95 and camouflaged > 0.8
    assert capture.views[0].color == pytest.approx(scene.colors[0] * capture.views[0].mask[..., None], abs=2e-3)
    assert len(capture.points) > 150 and capture.points[:, 2].min() > 0.005
    assert [*capture.ground.normal, capture.ground.height] == pytest.approx([0, 0, 1, 0], abs=0.002)
    assert capture.ground.color / capture.ground.color[0] == pytest.approx([1, 0.9, 0.733], abs=0.03)


def test_a_dark_foot_is_not_taken_for_a_part_of_the_table(tabletop, tmp_path):
    scene = tabletop(count=14, balls=(((0, 0, 0.5), 0.25, (0.6, 0.1, 0.08)), ((0, 0, 0), 0.35, (0.05, 0.05, 0.055))))
    assert masks(find(scene.capture(), tmp_path))[np.array(scene.owners) == 2].mean() > 0.65


def test_plain_glossy_table_without_points_in_other_units(tabletop, tmp_path):
    scene = tabletop(count=14, pattern=0, glare=0.3, balls=tabletop.BALLS[:2])
    capture = scene.capture()
    views = [replace(v, camera=v.camera.in_frame(np.array([40.0, -9.0, 3.0]), 1e-3)) for v in capture.views]
    capture = find(replace(capture, views=views, points=None), tmp_path)
    assert overlap(masks(capture), np.array(scene.owners) > 0) > 0.93
    assert capture.ground is None


def test_edited_mask_is_used_and_others_are_reused(scene, found, tmp_path, monkeypatch):
    shutil.copytree(found[1], tmp_path, dirs_exist_ok=True)
    path = tmp_path / "masks/set/03.jpg.png"
    painted = Image.new("RGB", (400, 300))
    painted.paste("white", (0, 0, 200, 300))
    painted.save(path)
    monkeypatch.setattr(subject, "learn_subject", None)
    result = masks(find(scene.capture(), tmp_path))
    assert result[3, :, :100].all() and not result[3, :, 100:].any()
    assert np.array_equal(result[4], masks(found[0])[4])

    painted.rotate(90, expand=True).save(path)
    with pytest.raises(InputError, match="03.jpg.png.*shape of its photo"):
        find(scene.capture(), tmp_path)


@pytest.mark.parametrize("box", [None, RED_BALL])
def test_a_resumed_job_keeps_its_masks_where_photos_decode_a_little_differently(scene, found, tmp_path, box):
    shutil.copytree(found[1], tmp_path, dirs_exist_ok=True)
    capture, stored = scene.capture(), {path: path.read_bytes() for path in tmp_path.rglob("*.png")}
    capture.views = [replace(view, color=view.color * np.float16(0.999)) for view in capture.views]
    assert np.array_equal(masks(find(capture, tmp_path, box=box, resuming=True)), masks(found[0]))
    assert stored and all(path.read_bytes() == content for path, content in stored.items())


def test_box_and_kept_table_replace_our_masks_but_not_the_users(scene, found, tmp_path):
    shutil.copytree(found[1], tmp_path, dirs_exist_ok=True)
    path = tmp_path / "masks/set/00.jpg.png"
    Image.new("L", (200, 150), 255).save(path)
    edited = path.read_bytes()
    capture = find(scene.capture(), tmp_path, keep_ground=True, box=RED_BALL)
    result, owners = masks(capture)[1:], np.array(scene.owners)[1:]
    assert path.read_bytes() == edited
    assert result[owners == 1].mean() > 0.95 and result[owners > 1].mean() < 0.1
    assert 0.005 < result[owners == 0].mean() < 0.1
    assert (np.abs(capture.points[:, 2]) < 0.004).sum() > 10


def test_box_cuts_given_masks_and_marks_what_hides_the_subject(scene, tmp_path):
    capture = scene.capture()
    for view, owner in zip(capture.views, scene.owners, strict=True):
        view.mask = (owner > 0).astype(np.float16)
    cut = find(capture, tmp_path, box=RED_BALL)
    assert overlap(masks(cut), np.array(scene.owners) == 1) > 0.93
    hidden = np.concatenate([o[~v.valid] for o, v in zip(scene.owners, cut.views, strict=True) if v.valid is not None])
    assert (hidden > 1).mean() > 0.6
    with pytest.raises(InputError, match="box.*holds nothing"):
        find(capture, tmp_path, box=(5, 5, 5, 6, 6, 6))


def test_featureless_photos_have_no_subject(scene, tmp_path):
    views = [replace(view, color=np.full_like(view.color, 0.2)) for view in scene.capture().views[:6]]
    with pytest.raises(InputError, match="no subject"):
        find(replace(scene.capture(), views=views, points=None), tmp_path)


@pytest.mark.parametrize("name", ["../../a.jpg", "/photos/a.jpg", "C:/photos/a.jpg"])
def test_masks_stay_in_their_folder(scene, tmp_path, name):
    file = subject.MaskFile(tmp_path, replace(scene.capture().views[0], name=name))
    assert file.path.resolve().is_relative_to(tmp_path.resolve()) and file.path.name == "a.jpg.png"


@pytest.mark.parametrize(
    ("cover", "keep_ground", "words"),
    [(0.002, False, "almost nothing"), (0.97, False, "whole frame"), (0.97, True, None), (0.3, False, None)],
)
def test_implausible_masks_are_doubted(scene, tmp_path, cover, keep_ground, words):
    views = [replace(view, mask=np.full((4, 4), cover, np.float16)) for view in scene.capture().views]
    assert [words in doubt for doubt in subject._doubts(views, tmp_path, keep_ground)] == ([True] if words else [])


def test_ctrl_c_is_not_lost_in_the_classifier(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(classifier.MLPClassifier, "_backprop", interrupt)
    everywhere = [np.ones((4, 4))]
    with pytest.raises(KeyboardInterrupt):
        classifier.PixelClassifier([classifier.PixelFeatures(np.zeros((4, 4, 2), np.float32))], everywhere, everywhere)

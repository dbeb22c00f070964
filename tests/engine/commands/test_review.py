"""`reconstruct --review` on a few photos of balls with poses and masks, one of them shot in portrait."""

import json
from dataclasses import replace

import numpy as np
import pytest
from flashscan.engine import api
from flashscan.engine.capture.color.spaces import to_srgb8
from flashscan.engine.cli import main
from flashscan.engine.commands import reconstruct, review
from flashscan.engine.formats import review as stored
from flashscan.engine.formats.corrections import Click, Corrections, corrections_bytes, kept_corrections
from flashscan.engine.segmentation import weights
from flashscan.engine.segmentation.clicks import masking
from PIL import Image

BLACK, PORTRAIT = np.array([-0.35, 0.25, 0.22]), 7


@pytest.fixture(autouse=True)
def small_effort(monkeypatch, tmp_path):
    monkeypatch.setattr(masking, "CLICKS", replace(masking.CLICKS, hull_sides=(40, 50)))
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path))


@pytest.fixture(scope="module")
def capture(tabletop, tmp_path_factory):
    scene, folder, frames = tabletop(count=10, balls=tabletop.BALLS[:2]), tmp_path_factory.mktemp("capture"), []
    (folder / "masks").mkdir()
    for index, (camera, color, owner) in enumerate(zip(scene.cameras, scene.colors, scene.owners, strict=True)):
        (exif := Image.Exif())[0x112] = 6 if index == PORTRAIT else 1
        Image.fromarray(to_srgb8(color.astype(np.float32))).save(folder / f"{index}.jpg", quality=95, exif=exif)
        Image.fromarray(np.uint8(owner > 0) * 255).save(folder / f"masks/{index}.png")
        frames.append({"file_path": f"{index}.jpg", "transform_matrix": camera.blender_pose.tolist()})
    lens = {"w": 200, "h": 150, "fl_x": 200, "fl_y": 200, "cx": 100, "cy": 75}
    (folder / "transforms.json").write_text(json.dumps(lens | {"frames": frames[:-1]}))
    return folder


def spot(photo, point):
    x, y, depth = photo.projection @ [*point, 1]
    return float(x / depth), float(y / depth)


def masked(out, index, point):
    x, y = spot(stored.read_review(out).photos[index], point)
    mask = np.array(Image.open(out / "review" / stored.mask_file(index)))
    return mask[int(y * mask.shape[0]), int(x * mask.shape[1])] > 127


def test_a_review_is_corrected_and_the_fit_goes_on_from_it(capture, tmp_path, monkeypatch, capsys):
    out, files = tmp_path / "out", sorted(capture.rglob("*"))
    command = ["reconstruct", str(capture), "-o", str(out), "--preset", "draft"]
    assert main([*command, "--review"]) == 0 and "overview.jpg" in capsys.readouterr().out
    shown = stored.read_review(out)
    assert [photo.projection is not None for photo in shown.photos] == [True] * 9 + [False]
    assert Image.open(out / "review" / stored.picture_file(PORTRAIT)).size == (150, 200)
    assert masked(out, PORTRAIT, BLACK) and not (out / "result.json").exists()
    assert np.linalg.norm(shown.points.positions - BLACK, axis=1).min() < 0.3

    wanted = Corrections((Click(False, "7.jpg", spot(shown.photos[PORTRAIT], BLACK)),), ("2.jpg",))
    (out / "corrections.json").write_bytes(earlier := corrections_bytes(Corrections(left_out=("1.jpg",))))
    (tmp_path / "mine.json").write_bytes(corrections_bytes(wanted))
    warnings = api.review(capture, out, api.Settings(preset="draft"), corrections=tmp_path / "mine.json")
    assert not any("Click" in warning for warning in warnings) and not masked(out, 8, BLACK)
    assert kept_corrections(out) == stored.read_review(out).corrections == wanted
    assert (out / "corrections-1.json").read_bytes() == earlier

    fitted = []
    monkeypatch.setattr(reconstruct, "run_stages", lambda capture, *_: fitted.append(capture))
    assert main([*command, "--progress", "json"]) == 0
    assert "10 photos, 9 placed. Corrections: 1 click, 1 left out" in capsys.readouterr().out
    assert [view.name[0] for view in fitted[0].views] == list("01345678") and files == sorted(capture.rglob("*"))
    fine = fitted[0].photos.subject(fitted[0].views[-1], 1, masked=False)
    assert np.percentile(fine.color[fine.mask > 0.9][:, 0], 10) > 0.05  # red alone


def test_following_answers_each_change_and_ends_when_none_comes(capture, tmp_path, monkeypatch):
    write, written = review._Album.write, []

    def then_correct(album, *given):
        written.append(write(album, *given))
        if len(written) == 1:
            (tmp_path / "corrections.json").write_bytes(
                corrections_bytes(Corrections((Click(False, point=(*BLACK,)),)))
            )
        return written[-1]

    monkeypatch.setattr(review._Album, "write", then_correct)
    assert main(["reconstruct", str(capture), "-o", str(tmp_path), "--review", "--follow", "0.2"]) == 0
    assert [len(state.corrections.clicks) for state in written] == [0, 1] and not masked(tmp_path, 8, BLACK)


def test_bad_corrections_stop_the_run_before_it_takes_the_folder(capture, tmp_path, capsys):
    command = ["reconstruct", str(capture), "-o", str(tmp_path / "out")]
    assert main([*command, "--corrections", str(tmp_path / "none.json")]) == main([*command, "--follow", "5"]) == 2
    assert "none.json: cannot be read" in capsys.readouterr().err and not (tmp_path / "out").exists()

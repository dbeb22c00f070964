import cv2
import numpy as np
import pytest
from flashscan.engine.capture.checks.rendered import judge_pictures
from flashscan.engine.capture.images.photos import open_photo
from flashscan.engine.cli import SAMPLE
from flashscan.engine.commands.loading import load_capture
from flashscan.engine.formats.settings import Settings
from PIL import Image

MODEL = 272
RENDERS = sorted((SAMPLE / "train").iterdir())[::12]


def noisy(values, sigma):
    return (values + np.random.default_rng(0).normal(0, sigma, values.shape)).round().clip(0, 255)


def judged(studio, change, tags=None):
    files = []
    for render in RENDERS:
        values = np.array(Image.open(render))
        changed = np.dstack(change(values[..., :3], values[..., 3])).astype(np.uint8)
        files.append(studio.save(render.name, changed, tags))
    return judge_pictures([open_photo(file, file.name) for file in files], "auto")


def test_renders_are_known_unless_a_camera_signed_them(studio):
    assert judged(studio, lambda color, alpha: (color, alpha))[0]
    assert judged(studio, lambda color, alpha: (color, alpha), {MODEL: "Phone"}) == (False, "their EXIF is a camera's")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda color, alpha: (color,), "transparent background"),
        (lambda color, alpha: (color, np.full_like(alpha, 255)), "transparent background"),
        (lambda color, alpha: (np.where(alpha[..., None], color, noisy(color + 40.0, 9)), alpha), "under their alpha"),
        (lambda color, alpha: (color, 255 * (alpha > 127)), "edge"),
        (lambda color, alpha: (color, cv2.GaussianBlur(alpha, (0, 0), 1.5)), "edge"),
        (lambda color, alpha: (noisy(color, 1) * (alpha[..., None] > 0), alpha), "noise"),
    ],
)
def test_any_one_sign_of_a_photograph_decides(studio, change, reason):
    rendered, why = judged(studio, change)
    assert not rendered and reason in why


@pytest.mark.parametrize(("pictures", "rendered"), [("auto", False), ("photographs", False), ("rendered", True)])
def test_a_known_flash_power_proves_nothing_and_the_setting_rules(studio, pictures, rendered):
    studio.shoot()
    studio.write_transforms(studio.transforms() | {"flash_watts": 50})
    capture = load_capture(studio.root, resolution=99, cache_folder=studio.cache, settings=Settings(pictures=pictures))
    assert (capture.rendered, capture.flash_watts) == (rendered, 50)
    assert ("setting" in capture.rendered_reason) == (pictures != "auto")

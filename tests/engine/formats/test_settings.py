import os

import pytest
from flashscan.engine.cli import SETTINGS, build_parser
from flashscan.engine.formats.errors import InputError
from flashscan.engine.formats.settings import PRESETS, Settings, flag


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("preset", "best"),
        ("seed", -1),
        ("steps", 2.5),
        ("holdout", 1),
        ("faces", 3),
        ("texture_size", 100),
        ("focal_length", 4.2),
        ("focal_length", float("nan")),
        ("flash_offset", (0, 0, 0)),
        ("flash_offset", (12, 5, 0.4)),
        ("box", (0, 0, 0, 1, 1)),
        ("box", (0, 0, 2, 1, 1, 1)),
        ("box", (0, 0, 0, 1, 1, float("nan"))),
    ],
)
def test_a_bad_value_names_its_option(name, value):
    with pytest.raises(InputError, match=f"^{flag(name)}: "):
        Settings(**{name: value})


@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        Settings("draft", "cpu", 3, 8, 5000, 70, keep_ground=True, box=(-1e-15, -2, -3e20, 1 / 3, 2, 3)),
        Settings(color_card=os.path.abspath("-grey 18%.jpg"), focal_length=26.4, flash_offset=(-1.2, 0.5, 40)),
    ],
)
def test_settings_survive_the_command_line(settings):
    options = build_parser().parse_args(["reconstruct", "in", "-o", "out", *settings.arguments()])
    assert Settings(**{name: getattr(options, name) for name in SETTINGS}) == settings


def test_own_choices_override_the_preset():
    quality = Settings(preset="high", steps=7).quality
    assert (quality.steps, quality.faces) == (7, PRESETS["high"].faces)
    assert [Settings(texture_size=size).quality.texture_size for size in (0, 512, 1000)] == [4096, 512, 512]

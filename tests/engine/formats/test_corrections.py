import json

import numpy as np
import pytest
from flashscan.engine.formats.corrections import Box, Click, Corrections, corrections_bytes, read_corrections
from flashscan.engine.formats.errors import InputError
from scipy.spatial.transform import Rotation

FORMAT_1 = """{"flashscan_corrections": 1, "left_out": ["é/2.jpg"],
 "clicks": [{"subject": false, "photo": "1.jpg", "at": [0.25, 1]}, {"subject": true, "point": [0, -1e-2, 3]}],
 "box": {"center": [0, 0, 1], "size": [1, 2, 3], "rotation": [10, 20, 30]}}"""
CLICKS = Click(False, "1.jpg", (0.25, 1.0)), Click(True, point=(0.0, -0.01, 3.0))
CORRECTIONS = Corrections(CLICKS, ("é/2.jpg",), Box((0, 0, 1), (1, 2, 3), (10, 20, 30)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_is_read_as_any_editor_saves_it(tmp_path, encoding):
    (tmp_path / "a.json").write_text(FORMAT_1, encoding)
    assert read_corrections(tmp_path / "a.json") == CORRECTIONS


@pytest.mark.parametrize("corrections", [CORRECTIONS, Corrections()])
def test_what_is_written_is_read(tmp_path, corrections):
    (tmp_path / "a.json").write_bytes(corrections_bytes(corrections))
    assert read_corrections(tmp_path / "a.json") == corrections


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"flashscan_corrections": 2}, "Update Flash Scan"),
        ({"flashscan_corrections": None}, "is not a file of corrections"),
        ({"leftout": []}, "has the key 'leftout'"),
        ({"left_out": "1.jpg"}, "not a list"),
        ({"left_out": [3]}, "in place of a photo's name"),
        ({"clicks": [{"subject": "no", "point": [0, 0, 0]}]}, "neither true nor false"),
        ({"clicks": [{"subject": True, "photo": "a", "at": [640, 480]}]}, "from 0 to 1"),
        ({"clicks": [{"subject": True, "at": [0, 0]}]}, 'click 1 lacks "photo"'),
        ({"clicks": [{"subject": True, "point": [0, 0, float("nan")]}]}, "not a list of 3 numbers"),
        ({"clicks": [{"subject": True, "point": [0, 0, 0]}] * 201}, "limit of 200 clicks"),
        ({"box": {"center": [0, 0, 0], "size": [1, 0, 1]}}, "flat"),
        ({"box": [0, 0, 0, 1, 1, 1]}, "not an object"),
    ],
)
def test_a_fault_is_named(tmp_path, change, words):
    (tmp_path / "a.json").write_text(json.dumps(json.loads(FORMAT_1) | change))
    with pytest.raises(InputError, match=f"a.json.*{words}"):
        read_corrections(tmp_path / "a.json")


def test_a_box_turns_about_x_then_y_then_z():
    box, turn = CORRECTIONS.box, Rotation.from_euler("xyz", (10, 20, 30), degrees=True)
    assert box.axes == pytest.approx(turn.as_matrix())
    assert box.holds(box.center + turn.apply(np.array([[0.49, 0.99, 1.49], [0.51, 0, 0]]))).tolist() == [True, False]

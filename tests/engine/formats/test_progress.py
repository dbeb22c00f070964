import pytest
from flashscan.engine.formats.progress import Progress, format_duration, format_share, read_progress, write_progress


def test_a_message_is_read_back_even_with_keys_from_a_newer_engine(tmp_path):
    path, message = tmp_path / "progress.json", Progress("failed", "Fitting", 0.5, None, "é.jpg: is empty")
    write_progress(path, message)
    path.write_text(path.read_text().replace("{", '{"new": 1,'))
    assert read_progress(path) == message


@pytest.mark.parametrize("text", [None, "", "[]", '{"state": "done"}'])
def test_anything_else_is_no_message(tmp_path, text):
    if text is not None:
        (tmp_path / "file").write_text(text)
    assert read_progress(tmp_path / "file") is None


def test_durations_are_rounded():
    assert [format_duration(s) for s in (0, 23, 59, 200, 3590)] == ["5 s", "25 s", "1 min", "3 min", "1 h 0 min"]


def test_a_small_share_is_not_shown_as_none():
    assert [format_share(x) for x in (0, 0.001, 0.005, 0.006, 1)] == ["0%", "<1%", "<1%", "1%", "100%"]

import errno
import os
from unittest.mock import Mock

import pytest
from flashscan.engine.formats.errors import InputError
from flashscan.engine.formats.files import replace_files, writing


def test_a_full_disk_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    replace_files(tmp_path, {"a": b"old a", "b": b"old b"})
    room = [1]

    def fill_up(descriptor):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(InputError, match="No space left on device. Free some space"), writing(tmp_path):
        replace_files(tmp_path, {"a": b"new a", "b": b"new b"})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old a", "b": b"old b"}


@pytest.mark.skipif(os.name == "nt", reason="Links need privileges on Windows")
def test_links_are_replaced_and_not_written_through(tmp_path):
    precious = tmp_path / "precious"
    precious.write_text("mine")
    for name in ("a", ".a.part"):
        (tmp_path / name).symlink_to(precious)
    replace_files(tmp_path, {"a": b"new"})
    assert (precious.read_text(), (tmp_path / "a").read_text()) == ("mine", "new")


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize("locked", ["a", "c", "d"])
def test_a_file_in_use_leaves_the_earlier_files_whole(tmp_path, monkeypatch, in_use, locked, hard_links):
    old = {"a": b"old a", "c": b"old c", "d": b"old d"}
    replace_files(tmp_path, old)
    in_use.add(tmp_path / locked)
    if not hard_links:
        monkeypatch.setattr(os, "link", Mock(side_effect=OSError(errno.EPERM, "Operation not permitted")))
    with pytest.raises(InputError, match=f"{locked}: cannot be replaced. Close the program"), writing(tmp_path):
        replace_files(tmp_path, dict.fromkeys("abcd", b"new"))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == old


def test_a_file_in_use_for_a_moment_is_waited_for(tmp_path, monkeypatch, in_use):
    in_use.add(tmp_path / "b")
    monkeypatch.setattr("time.sleep", lambda seconds: in_use.clear())
    replace_files(tmp_path, dict.fromkeys("ab", b"new"))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == dict.fromkeys("ab", b"new")

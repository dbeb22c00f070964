import errno
import os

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

from flashscan.backend.reconstruction import new_run
from flashscan.engine.formats.files import json_bytes
from flashscan.engine.formats.result import JOB_FILE
from flashscan.engine.formats.settings import Settings


def test_a_new_run_inherits_corrected_masks_from_the_same_capture_only(tmp_path):
    mine, namesake = tmp_path / "a" / "photos", tmp_path / "b" / "photos"
    for capture, mask in ((mine, b"corrected"), (namesake, b"another subject")):
        capture.mkdir(parents=True)
        folder = new_run(capture, tmp_path / "results", Settings()).folder
        assert not any(folder.iterdir())
        (folder / JOB_FILE).write_bytes(json_bytes({"capture": str(capture.resolve())}))
        (folder / "masks").mkdir()
        (folder / "masks" / "1.jpg.png").write_bytes(mask)
    again = new_run(mine, tmp_path / "results", Settings())
    assert (again.folder / "masks" / "1.jpg.png").read_bytes() == b"corrected"
    assert not again.has_result()

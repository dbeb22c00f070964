import importlib
import re

from flashscan.engine.cli import main
from flashscan.engine.formats.progress import read_progress


def test_compile_calls_every_kernel_and_leaves_nothing_behind(checkout, tmp_path, monkeypatch):
    """A kernel that fails this needs a case in `compiling.py`, or the first job would wait for it."""
    uncalled = set()

    def watched(kernel, label):
        uncalled.add(label)
        return lambda *arguments, **options: uncalled.discard(label) or kernel(*arguments, **options)

    sources = {
        ".".join(("flashscan", *path.relative_to(checkout).with_suffix("").parts)): path.read_text(encoding="utf-8")
        for path in (checkout / "engine").rglob("*.py")
    }
    modules = [importlib.import_module(name) for name in sources]
    for module in modules:
        for name in re.findall(r"(?m)^@(?:serial_)?kernel\b.*\ndef (\w+)", sources[module.__name__]):
            kernel = getattr(module, name)
            stand_in = watched(kernel, f"{module.__name__}.{name}")
            for user in (other for other in modules if vars(other).get(name) is kernel):
                monkeypatch.setattr(user, name, stand_in)
    assert len(uncalled) > 30

    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    assert main(["compile", "--progress-file", str(tmp_path / "progress.json")]) == 0
    assert not uncalled
    assert read_progress(tmp_path / "progress.json").state == "done" and not any(tmp_path.glob("temporary/flashscan*"))

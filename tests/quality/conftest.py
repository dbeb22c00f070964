import json

import pytest
from flashscan.engine import api
from flashscan.engine.formats.result import read_report


@pytest.fixture(scope="session")
def reconstruct_and_score(checkout, run_python, tmp_path_factory):
    """A capture's figures and report, as `{"asset": …, "surfels": …, "report": …}`."""

    def run(capture, *score_options, **settings):
        result = tmp_path_factory.mktemp("quality") / "result"
        api.reconstruct(capture, result, api.Settings(device="cpu", **settings))
        # In a process of its own, as the scorer empties Blender's scene and resets its preferences.
        scorer = run_python("-m", "benchmarks.score", capture, result, *score_options, cwd=checkout)
        assert scorer.returncode == 0, scorer.stderr
        return json.loads(scorer.stdout.splitlines()[-1]) | {"report": read_report(result)}

    return run

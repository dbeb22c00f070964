import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
import torch
from flashscan.engine.jit.side_by_side import side_by_side

CPU = torch.device("cpu")


def pretend(monkeypatch, threads, layer):
    """Gives the list of what numba is then asked for."""
    asked = []
    monkeypatch.setattr(numba, "get_num_threads", lambda: threads)
    monkeypatch.setattr(numba, "set_num_threads", asked.append)
    monkeypatch.setattr(numba, "threading_layer", lambda: layer)
    return asked


def test_calls_overlap_and_share_the_threads(monkeypatch):
    asked, together, usual = pretend(monkeypatch, 3, "omp"), threading.Barrier(2, timeout=60), torch.get_num_threads()
    with side_by_side(2, CPU) as each:
        found = list(each(lambda n: (together.wait(), (n, torch.get_num_threads()))[1], range(4)))
    assert found == [(n, 1) for n in range(4)] and asked == [1, 1]
    with ThreadPoolExecutor(1) as later:
        assert later.submit(torch.get_num_threads).result() == torch.get_num_threads() == usual


@pytest.mark.parametrize(
    ("count", "threads", "layer", "device"),
    [(1, 8, "omp", "cpu"), (2, 1, "omp", "cpu"), (2, 8, "workqueue", "cpu"), (2, 8, "omp", "cuda")],
)
def test_calls_stay_on_the_callers_thread_where_they_must(monkeypatch, count, threads, layer, device):
    pretend(monkeypatch, threads, layer)
    with side_by_side(count, torch.device(device)) as each:
        assert set(each(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}

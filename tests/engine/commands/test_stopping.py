import signal
import time

import pytest
from flashscan.engine.commands.stopping import stoppable, taking_requests
from flashscan.engine.formats.progress import read_request, send_request


def wait():
    for _ in range(1000):
        time.sleep(0.01)


def test_terminating_interrupts():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), stoppable():
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == before


def test_an_interrupt_inside_a_destructor_is_not_lost():
    class Slow:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), stoppable():
        Slow()
        wait()


def test_an_interrupt_that_a_library_renames_is_still_one():
    with pytest.raises(KeyboardInterrupt), stoppable():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise ImportError from error


def test_a_request_stops_the_job_unless_it_was_meant_for_an_earlier_one(tmp_path):
    send_request(tmp_path, "stop")
    with pytest.raises(KeyboardInterrupt), stoppable(), taking_requests(tmp_path):
        assert not read_request(tmp_path)
        send_request(tmp_path, "stop")
        wait()
    assert not any(tmp_path.iterdir())

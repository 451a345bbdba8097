import threading

import pytest

from rsdist.cluster.lookout import Lookout
from tests.harness import until


def test_one_thread_serves_all_conditions_outlives_an_error_and_comes_back_when_needed():
    lookout, pollers, is_true = Lookout(0.01), set(), threading.Event()

    def condition():
        pollers.add(threading.current_thread())
        return is_true.is_set()

    with lookout.watching(condition) as first, lookout.watching(condition) as second:
        with lookout.watching(lambda: 1 / 0) as broken, pytest.raises(ZeroDivisionError):
            broken.result(30)
        assert not first.done()
        is_true.set()
        assert (first.result(30), second.result(30)) == (None, None)
    (poller,) = pollers
    until(lambda: not poller.is_alive())
    with lookout.watching(condition) as again:
        assert again.result(30) is None

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rsdist.cluster.pool import Slot
from rsdist.cluster.shared_pool import SharedPool
from rsdist.simulator.execution.process import Lost
from tests.harness import until


def test_giving_up_one_result_does_not_cancel_another_that_is_fetched_with_it(client, monkeypatch):
    closed = asyncio.Semaphore(0)  # holds Dask's fetch, until both results are part of it
    monkeypatch.setattr(client, "_gather_semaphore", closed)
    give_up = threading.Event()
    with SharedPool(2, client) as pool, ThreadPoolExecutor() as threads:
        pool.start()
        first = threads.submit(pool.execute, Slot(), lambda: 1, give_up.is_set)
        second = threads.submit(pool.execute, Slot(), lambda: 2, lambda: False)
        try:
            until(lambda: len(client._gather_keys or ()) == 2)
            give_up.set()
            with pytest.raises(Lost):
                first.result()
        finally:
            client.loop.add_callback(closed.release)
        assert second.result() == 2

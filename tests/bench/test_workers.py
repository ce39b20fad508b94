"""The threads on which probes hear a frame."""

import time

from dmrelay._bench.workers import in_batches, open_threads
from tests.support import interrupted_as_a_thread_starts


def test_an_interrupt_leaves_no_work_running_and_drops_the_rest(monkeypatch):
    begun, ended, running = [], [], []

    def work(batch):
        begun.append(batch)
        time.sleep(0.2)
        ended.append(batch)
        return batch

    monkeypatch.setattr("dmrelay._bench.workers.THREADS", 2)
    with interrupted_as_a_thread_starts(), open_threads() as threads:
        try:
            in_batches(work, 800, threads)
        finally:
            running += set(begun) - set(ended)
    assert not running
    assert len(begun) < 50

"""The threads on which probes hear a frame."""

import time

from dmrelay._bench.workers import in_batches
from tests.support import interrupted_as_a_thread_starts


def test_an_interrupt_leaves_no_work_running_and_drops_the_rest():
    begun = []

    def work(batch):
        begun.append(batch)
        time.sleep(0.2)
        return batch

    with interrupted_as_a_thread_starts():
        in_batches(work, 800, threads=2)
    assert len(begun) < 50

import signal
import threading

import numpy as np
import pytest
import zmq

from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source, open_network
from dmrelay._relay.stream.wire import Block


@pytest.mark.parametrize("kind", [zmq.PULL, zmq.PUSH])
def test_a_wait_ends_on_a_signal_that_another_thread_takes(kind):
    ended, overdue = threading.Event(), threading.Event()

    def fail(*_):
        raise InterruptedError

    def interrupt():
        signal.pthread_kill(threading.get_ident(), signal.SIGUSR1)
        if not ended.wait(10):
            overdue.set()
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    def wait(socket):
        threading.Timer(0.3, interrupt).start()
        if kind == zmq.PULL:
            Source(socket, 1).receive()
        else:
            Sink(socket).send(Block(np.zeros((1, 1), np.complex64)))

    earlier = signal.signal(signal.SIGUSR1, fail)
    with open_network() as network, pytest.raises(InterruptedError):
        wait(network.bind(kind, ANY_LOOPBACK_PORT))
    ended.set()
    signal.signal(signal.SIGUSR1, earlier)
    assert not overdue.is_set()

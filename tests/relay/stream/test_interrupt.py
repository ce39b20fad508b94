import _thread
import operator
import signal
import threading
import time

import numpy as np
import pytest
import zmq

from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source, address_of, open_network
from dmrelay._relay.stream.wire import Block
from tests.support import ended_by_ctrl_c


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


def test_a_ctrl_c_that_is_pending_while_a_block_is_freed_is_not_lost():
    with open_network() as network:
        push = network.bind(zmq.PUSH, ANY_LOOPBACK_PORT)
        source = Source(network.connect(zmq.PULL, address_of(push)), 1)
        Sink(push).send(Block(np.zeros((1000, 1), np.complex64)))
        blocks = [source.receive()]

    def interrupt_and_free():
        # No bytecode runs between the two calls, so Python cannot take the signal first.
        list(map(operator.call, [_thread.interrupt_main, blocks.clear]))
        time.sleep(0.01)

    with ended_by_ctrl_c():
        interrupt_and_free()

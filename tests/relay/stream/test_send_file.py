"""What send_file.grc lets out. The array's tests carry a file through it."""

import stat

import numpy as np
import pytest
import zmq

from dmrelay._relay.stream.gnuradio import run_python
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source
from dmrelay._relay.stream.wire import Block
from tests.relay.stream.support import flags, free_ports, wait_until

pytestmark = pytest.mark.needs("grcc")


def test_the_file_goes_out_once_and_its_copy_is_private(compiled, network, tmp_path, monkeypatch):
    """Repeats with fresh AN would let an eavesdropper average the AN away."""
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))  # Qt saves the window's place
    content = np.random.default_rng(0).bytes(500)
    (tmp_path / "mine.bin").write_bytes(content)
    np.savez(tmp_path / "design.npz", W=np.eye(2), an_weights=np.zeros((2, 1)))
    address = f"tcp://127.0.0.1:{free_ports()}"
    elements = Source(network.connect(zmq.PULL, address), 2)
    probes = Sink(network.bind(zmq.PUSH, ANY_LOOPBACK_PORT))
    parameters = {"message": "mine.bin", "elements": 2, "source_gains": "1,1", "noise_dbm": -60}
    parameters |= {"input_address": address, "probe_address": probes.address}

    file_samples = 8 * len(content)
    sent = np.zeros((0, 2), np.complex64)
    with run_python(compiled("send_file"), *flags(parameters), folder=tmp_path) as graph:
        while len(sent) < 5 * file_samples:
            wait_until(lambda: elements.socket.poll(50))
            sent = np.vstack([sent, elements.receive().samples])
        probes.send(Block(sent))
        wait_until(lambda: "bits are wrong" in graph.output())

    first, second = sent[: 2 * file_samples, 0].reshape(2, -1)
    assert abs(np.vdot(first, second)) < 0.2 * np.vdot(first, first).real
    copy = tmp_path / "mine.bin.received"
    assert (copy.read_bytes(), stat.S_IMODE(copy.stat().st_mode)) == (content, 0o600)

"""The source, the weights and the BER counter, for flowgraphs that run from the editor.

    source -> relay -> array and probe -> receiver -> constellation and BER

A flowgraph that connects takes over the relay, or the array and probe. dmrelay plays the rest.
"""

import itertools
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import zmq
from threadpoolctl import threadpool_limits

from dmrelay._design import Design
from dmrelay._errors import DeviceError
from dmrelay._model.model import Model
from dmrelay._phy.blind.frame_finder import FrameFinder
from dmrelay._phy.frame import FRAME_BITS
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._relay.stream.loop import STALL_S, cut
from dmrelay._relay.stream.sockets import TICK_S, Sink, Source, open_network, ready
from dmrelay._relay.stream.wire import Block
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._workflows.measuring.benches import simulated_bench
from dmrelay._workflows.measuring.link import Link, Probe
from dmrelay._workflows.measuring.measure import check_design
from dmrelay._workflows.serve.array import probe_places
from dmrelay._workflows.serve.endpoints import FIRST_PORT, Endpoints
from dmrelay._workflows.serve.monitor import Reading, counted
from dmrelay._workflows.serve.relay import VisitingRelay

_RUNNING_FRAMES = 10
_STALLS_ALLOWED = 2  # a flowgraph connects first, and then opens its window or its radio


class Server:
    """The source, the weights and the BER counter, for flowgraphs. `open_server` makes one.

    Every frame carries the same known bits, so that a probe needs no frame number. The noise and
    the AN are fresh each time, and the AN is secret, since a radio may send it.

    Attributes:
        endpoints: The addresses of the seven sockets.

    >>> scenario = dmrelay.load_scenario("bench-2")
    >>> with dmrelay.open_server(scenario, dmrelay.solve(scenario), port=25660) as server:
    ...     server.endpoints.elements  # where a flowgraph reads; `readings` then yields frames
    'tcp://127.0.0.1:25663'
    """

    def __init__(self, model: Model, place: Place, endpoints: Endpoints, stack: ExitStack) -> None:
        self.endpoints = endpoints
        self._model = model
        self._place = place
        scenario = model.scenario
        # A flowgraph's probe may stand wherever the array's response is known.
        response = scenario.array.response
        places = probe_places(scenario, response.angles_deg.tolist()) if response else [place]
        bench = simulated_bench(scenario, places, bits=FRAME_BITS)
        self._layout = bench.facts.layout
        self._bits = Keystream.seeded("served bits").bits(self._layout.bits)
        [sinr] = model.powers_to(Places.of([place])).sinr(scenario.power.noise_mw)
        self._ber_model = float(self._layout.modulation.ber(sinr))

        self._relay = stack.enter_context(closing(VisitingRelay(endpoints, self._layout, model)))
        self._relay.open()
        self._link = Link(bench, model, engine=self._relay)
        network = stack.enter_context(open_network())
        self._network = network
        self._elements = Sink(network.bind(zmq.PUSH, endpoints.elements))
        self._readers = network.peers[self._elements.socket]
        self._outbox: deque[Block] = deque()
        self._frame_numbers = itertools.count()
        self._probe = Source(network.connect(zmq.PULL, endpoints.probe), channels=1)
        self._finder = FrameFinder(self._layout)
        self._symbols_out = network.bind(zmq.PUB, endpoints.symbols)
        self._ber_out = network.bind(zmq.PUB, endpoints.ber)
        self._recent: deque[Reading] = deque(maxlen=_RUNNING_FRAMES)

    @property
    def frame_samples(self) -> int:
        """The length of one frame."""
        return self._layout.samples

    def readings(self) -> Iterator[Reading]:
        """One reading for each frame. It waits while no flowgraph is connected."""
        moved_s = time.monotonic()
        while True:
            if not self._readers.present:
                self._outbox.clear()
                if self._relay.came:
                    self._network.check_kinds()
                    yield from self._simulate_probe()
                    continue
            elif not self._outbox:
                waveform = self._link.waveform(self._bits)
                self._outbox.extend(cut(waveform, next(self._frame_numbers)))
                moved_s = time.monotonic()
            sink = self._elements.socket if self._outbox else None
            readable, writable = ready(self._probe.socket, sink, TICK_S)
            if writable:
                self._send()
                moved_s = time.monotonic()
            elif self._outbox and time.monotonic() - moved_s > _STALLS_ALLOWED * STALL_S:
                raise self._stalled()
            if readable:
                yield from self._listen()
            else:
                self._network.check_kinds()

    def _send(self) -> None:
        try:
            self._elements.send(self._outbox.popleft(), wait=False)
        except DeviceError:
            self._outbox.clear()  # the reader left at this very moment

    def _stalled(self) -> DeviceError:
        return DeviceError(
            f"{self.endpoints.elements}: the stream has stalled: a flowgraph is connected, but "
            f"reads nothing. Its ZMQ PULL Source needs Pass Tags (pass_tags) and a vector length "
            f"(vlen) of {self._layout.elements}, and its probe must go to {self.endpoints.probe}."
        )

    def _simulate_probe(self) -> Iterator[Reading]:
        waveform = self._link.waveform(self._bits)
        if self._relay.came:  # it may have left in the middle of that frame
            [heard], _ = self._link.play(waveform, [Probe(self._place)])
            reading = Reading("external", "built-in", ber_model=self._ber_model)
            yield self._publish(reading, heard.reception)

    def _listen(self) -> Iterator[Reading]:
        streams = self._probe.streams
        block = self._probe.receive()
        if self._probe.streams != streams:
            self._finder = FrameFinder(self._layout)
        for _, reception in self._finder.feed(block.samples[:, 0]):
            reading = Reading("external" if self._relay.came else "built-in", "external")
            yield self._publish(reading, reception)

    def _publish(self, reading: Reading, reception: Reception | None) -> Reading:
        reading = counted(reading, reception, self._bits, self._model)
        self._recent.append(reading)
        bits = sum(recent.bits for recent in self._recent)
        ber = sum(recent.errors for recent in self._recent) / bits if bits else np.nan
        self._ber_out.send(np.array(ber, "<f4").tobytes())
        if reading.constellation is not None:
            self._symbols_out.send(reading.constellation.astype("<c8").tobytes())
        return reading


@contextmanager
def open_server(
    scenario: Scenario | str | os.PathLike[str],
    design: Design,
    *,
    angle_deg: float | None = None,
    port: int = FIRST_PORT,
) -> Iterator[Server]:
    """Serve a design on seven loopback ports from `port` on.

    Args:
        scenario: The array, the powers and the first hop.
        design: The relay's weights.
        angle_deg: Where the built-in probe stands, by default at the receiver.
        port: The first of the seven ports.

    Yields:
        The server, which serves while you iterate over its `readings`.

    >>> scenario = dmrelay.load_scenario("bench-2")
    >>> with dmrelay.open_server(scenario, dmrelay.solve(scenario), port=25650) as server:
    ...     server.endpoints.weights
    'tcp://127.0.0.1:25651'
    """
    scenario = as_scenario(scenario)
    [place] = probe_places(scenario, None if angle_deg is None else [angle_deg])
    check_design(scenario, design)
    model = Model(scenario, design.W, design.an_weights)
    with threadpool_limits(1), ExitStack() as stack:
        yield Server(model, place, Endpoints.from_port(port), stack)
